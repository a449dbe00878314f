"""The choice between the two engines."""

import logging

from srbmodel.core.errors import InputError
from srbmodel.inference.engine import Engine
from srbmodel.inference.stanli_engine import StanliEngine

log = logging.getLogger(__name__)
_TO_INSTALL = "Get a current one with `conda install -c conda-forge cmdstan` or `install_cmdstan`"


def choose_engine(name: str) -> Engine:
    """`cmdstan`, `stanli`, or `auto`: CmdStan if a usable one is installed."""
    if name not in ("auto", "cmdstan", "stanli"):
        raise InputError(f"unknown engine '{name}'; choose auto, cmdstan or stanli")
    if name == "stanli":
        return StanliEngine()
    from srbmodel.inference import cmdstan_engine  # cmdstanpy is slow to import

    problem = cmdstan_engine.why_unusable()
    if problem is None:
        return cmdstan_engine.CmdStanEngine()
    if name == "cmdstan":
        raise InputError(f"engine 'cmdstan': {problem}. {_TO_INSTALL}, or use engine stanli")
    if cmdstan_engine.is_installed():
        log.warning("Warning: %s, so stanli runs instead. %s.", problem, _TO_INSTALL)
    return StanliEngine()
