"""`chainplan compile`."""

from chainplan.cli.shared import warn


def compile_() -> None:
    """Compile every search now, so that no later run pauses for it. For container builds."""
    from chainplan.cli.compiling import compile_everything

    compile_everything(lambda name: warn(f"ready: {name}"))
