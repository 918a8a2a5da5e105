"""The record of how the input was understood, which results carry in their attribute `understood`."""

from xeddy.errors import logger


class Notes(list[str]):
    """A list of sentences, each of which states one choice that was made in reading the input.

    `append` only records a sentence. `tell` also shows it to the user, unless the notes are `quiet`.
    """

    def __init__(self, *, quiet: bool = False) -> None:
        super().__init__()
        self.quiet = quiet

    def tell(self, note: str) -> None:
        """Record a choice that the user may not expect, and log it at once. A repeated note is ignored."""
        if note not in self:
            self.append(note)
            if not self.quiet:
                logger.warning(note)
