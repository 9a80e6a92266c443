import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from chainplan.domains.domain import Domain
from chainplan.domains.files import load_member
from chainplan.domains.participant import Participant
from chainplan.model import InputError
from chainplan.service import ServiceError
from chainplan.service.peers.ledger import Ledger
from tests.domains.federation import Federation, far


def test_records_come_back_as_they_were_written(location):
    federation = Federation()
    chain, _ = federation["metro"].admit(far())
    (share,) = federation.journals["metro"].shares()
    leaving = replace(chain, transaction="earlier", state="releasing")
    with closing(Ledger(location, "metro")) as ledger:
        for each in (replace(chain, state="committing"), chain, leaving):
            ledger.save_chain(each)
        ledger.save_share(share)
        ledger.save_share(share)
        ledger.drop_share("carrier", share.transaction)
    with closing(Ledger(location, "metro")) as ledger:
        assert (ledger.chain("far"), ledger.placed("", 5), ledger.placed("far", 5)) == (chain, [chain], [])
        assert (ledger.unfinished(), ledger.shares()) == ([leaving], [share])
        ledger.drop_chain(chain.transaction)
        ledger.drop_share("metro", share.transaction)
        assert (ledger.chain("far"), ledger.shares()) == (None, [])


def test_a_ledger_has_one_provider_and_one_process(location):
    with closing(Ledger(location, "metro")) as first:
        with pytest.raises(InputError, match="the ledger of 'metro', not of 'cloud'"):
            Ledger(location, "cloud")
        assert first.shares() == []
        with closing(Ledger(location, "metro")), pytest.raises(ServiceError, match="taken over"):
            first.shares()
        assert not first.healthy


def test_files_and_a_ledger_of_format_1_still_open(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "copy")
    member = load_member(str(folder / "metro.private.yaml"))
    with closing(Ledger(str(folder / "metro.db"), "metro")) as ledger:
        domain = Domain(member.public, member.private)
        Participant(domain, ledger, 1, lambda: 0)
        assert ledger.chain("far").request == far()
        assert domain.border.cost().bandwidth == pytest.approx(10 * 0.0005)
