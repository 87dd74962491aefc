"""What each unknown stands for, and the symbols for its values in a step."""

from mdfem.formulas.symbols import Symbol

# Species beside the ions and WATER. No ion can have these names, which hold spaces.
CHARGE = "electric charge"
VOLUME = "volume fraction"

type Slot = tuple[str, str]  # (compartment, species)

# In the place of the compartment, for one of the case's `states`.
OWN = "own state"


def of_state(name: str) -> Slot:
    return OWN, f"state {name}"


def unknown(slot: Slot) -> Symbol:
    """The unknown at the end of the step."""
    return Symbol("now {} {}".format(*slot))


def past(slot: Slot) -> Symbol:
    """The unknown in the state that lagged terms use."""
    return Symbol("past {} {}".format(*slot))


def history(slot: Slot) -> Symbol:
    """What a stored quantity would be after the step if nothing happened.

    For Euler's scheme that is its last value.
    """
    return Symbol("history {} {}".format(*slot))


def misfit(slot: Slot) -> Symbol:
    """What the solve leaves of the slot's equation."""
    return Symbol("misfit {} {}".format(*slot))
