"""The states of a bed, and the one function that moves between them."""

from enum import Enum, auto


class State(Enum):
    """What a bed is doing."""

    WAITING = auto()
    """No sample has come since the last night."""
    RUNNING = auto()
    """A night is being staged, published and recorded. Its streams may be stalled."""
    STOPPED = auto()
    """The daemon was stopped during a night, and no stream has connected since."""
    NO_EEG = auto()
    """Samples come and are judged, but hold no EEG. Nothing of them is published or kept."""
    ENDED_BY_HAND = auto()
    """As NO_EEG, but someone ended the night while its sleeper still had the electrodes on."""

    @property
    def has_night(self) -> bool:
        return self in (State.RUNNING, State.STOPPED)

    @property
    def is_between_nights(self) -> bool:
        return self in (State.NO_EEG, State.ENDED_BY_HAND)


class Trigger(Enum):
    """What can happen to a bed."""

    FIRST_SAMPLE = auto()
    SAME_STREAM = auto()
    """A stream has connected that continues the signal."""
    SIGNAL_OVER = auto()
    """The signal has been silent for too long, a replay is over, or another stream has come."""
    EEG_GONE = auto()
    EEG_BACK = auto()
    LIGHTS_OFF = auto()
    END_WITH_SIGNAL = auto()
    """Someone ends the night while samples still come."""
    END_WITHOUT_SIGNAL = auto()
    DAEMON_STOPS = auto()


def transition(state: State, trigger: Trigger) -> State:
    """A trigger that means nothing in this state leaves it as it is."""
    match trigger:
        case Trigger.FIRST_SAMPLE if state is State.WAITING:
            return State.RUNNING
        case Trigger.SAME_STREAM if state is State.STOPPED:
            return State.RUNNING
        case Trigger.SIGNAL_OVER:
            return State.WAITING
        case Trigger.EEG_GONE if state is not State.WAITING:
            return State.NO_EEG
        case Trigger.EEG_BACK | Trigger.LIGHTS_OFF if state.is_between_nights:
            return State.RUNNING
        case Trigger.END_WITH_SIGNAL if state.has_night:
            return State.ENDED_BY_HAND
        case Trigger.END_WITHOUT_SIGNAL if state.has_night:
            return State.WAITING
        case Trigger.DAEMON_STOPS if state.has_night:
            return State.STOPPED
    return state
