#!/bin/sh
@HEADER@
#
#   sh SCRIPT apply NODE    steer as planned, and undo what an earlier plan left; safe to repeat
#   sh SCRIPT ports NODE    list the devices that the node's functions attach to
#   sh SCRIPT remove        undo everything
#
# It owns the nftables table "inet chainplan", the devices cpt* and cpf* with 12 hex digits, and the marks and
# routing tables 0xc7000000 to 0xc7ffffff. Ids in comments are escaped as in Python.
set -eu
PATH=$PATH:/usr/sbin:/sbin
PRIORITY=1000

fail() {
    printf '%s\n' "$1" >&2
    exit 2
}

require_forwarding() {
    on=$(cat "/proc/sys/net/$1/conf/all/forwarding")
    [ "$on" != 0 ] || fail "this node does not forward; run: sysctl -w net.$1.conf.all.forwarding=1"
}

# prune "PORT...": deletes every other port, with its rules. A port's name holds the low part of its mark.
prune() {
    for port in $(ip -o link show | sed -n 's/^[0-9]*: \(cp[tf][0-9a-f]\{12\}\)[@:].*/\1/p'); do
        case $1 in *"$port"*) ;; *) ip link delete "$port" ;; esac
    done
    for family in -4 -6; do
        for low in $(ip $family rule show 2>/dev/null | sed -n "s/^$PRIORITY:.* fwmark 0xc7\([0-9a-f]\{6\}\) .*/\1/p"); do
            case $1 in *cp[tf]"$low"*) ;; *) ip $family rule delete priority $PRIORITY fwmark "0xc7$low" ;; esac
        done
    done
}

# tunnel PORT VNI LOCAL REMOTE MAC MTU
tunnel() {
    ip link show dev "$1" >/dev/null 2>&1 ||
        ip link add name "$1" address "$5" type vxlan id "$2" local "$3" remote "$4" dstport 4789 nolearning
    raise "$1" "$6"
}

# attachment PORT PEER MTU: an existing pair stays, because its peer may be inside a running function.
attachment() {
    if ! ip link show dev "$1" >/dev/null 2>&1; then
        ip link add name "$1" address @NODE_MAC@ type veth peer name "$2" address @PEER_MAC@ mtu "$3"
        ip link set dev "$2" up
    fi
    raise "$1" "$3"
}

# Steered packets fail a strict reverse-path check. A port can only loosen the host's check, and passes the
# loose one if it has an address and the lookup heeds the mark.
raise() {
    check=$(cat /proc/sys/net/ipv4/conf/all/rp_filter)
    [ "$check" = 0 ] || check=2
    echo "$check" >"/proc/sys/net/ipv4/conf/$1/rp_filter"
    echo 1 >"/proc/sys/net/ipv4/conf/$1/src_valid_mark"
    echo 1 >"/proc/sys/net/ipv4/conf/$1/forwarding"
    ip -batch - <<END
link set dev $1 mtu $2 up
address replace @NODE_IPV4@/32 dev $1 scope link
END
}

# rule FAMILY PRIORITY MARK ACTION...
rule() {
    case $(ip "$1" rule show priority "$2") in
    *"fwmark $3 "*) ;;
    *) ip "$1" rule add priority "$2" fwmark "$3" "$4" ${5:+"$5"} ;;
    esac
}

# route FAMILY PORT MARK NEXT-HOP MAC: what has the mark leaves by the port.
route() {
    ip "$1" -batch - <<END
neighbour replace $4 lladdr $5 dev $2 nud permanent
route replace default via $4 dev $2 onlink table $(($3))
END
    rule "$1" $PRIORITY "$3" table $(($3))
}

# A packet whose port is gone or down is dropped, so that it cannot go round its function.
fail_closed() {
    rule "$1" $((PRIORITY + 1)) 0xc7000000/0xff000000 blackhole
}

remove() {
    nft 'add table inet chainplan; delete table inet chainplan'
    prune ""
    for family in -4 -6; do
        ip $family rule delete priority $((PRIORITY + 1)) fwmark 0xc7000000/0xff000000 2>/dev/null || :
    done
}

node=@DEFAULT@
case ${1-}:${2-$node} in
@NODES@
remove:*) remove ;;
apply:* | ports:*) fail "name a node that this script covers, as the scenario spells it" ;;
*) fail "usage: sh $0 apply NODE | ports NODE | remove" ;;
esac
