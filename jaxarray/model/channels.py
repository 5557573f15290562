"""Whether an element of a MIMO radar transmits or receives, as people write it."""

import re

ROLE_COLUMN = "role"
_WORDS = {
    "tx": "tx transmit transmits transmitter transmitters transmitting transmission xmit emitter sender",
    "rx": "rx receive receives receiver receivers receiving reception recv rcv",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_INITIAL = re.compile(r"([tr])[\s_#.-]*\d*")
_JOINED = re.compile(r"(?:ant|antenna|ch)?([tr]x)(?:[a-h]|ant|antenna|ch)?")


def role_of(text: str, initials: bool = True) -> str | None:
    """The role "tx" or "rx" in text such as "transmitter", "RX4" or "chip1_tx2"; None for neither, or for both.

    With `initials`, "T" and "R2" count too.
    """
    lower = text.strip().lower()
    if initials and (initial := _INITIAL.fullmatch(lower)):
        return initial[1] + "x"
    words = re.findall(r"[a-z]+", lower)
    roles = {_ROLES[word] for word in words if word in _ROLES}
    roles |= {joined[1] for word in words if (joined := _JOINED.fullmatch(word))}
    return roles.pop() if len(roles) == 1 else None
