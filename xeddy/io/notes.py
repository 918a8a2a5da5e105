"""The record of what was understood of the input."""

from xeddy.errors import logger


class Notes(list[str]):
    """What was understood of the input, a sentence each."""

    def __init__(self, *, quiet: bool = False) -> None:
        super().__init__()
        self.quiet = quiet

    def tell(self, note: str) -> None:
        """Record a choice that the user may not expect, and say it now."""
        if note not in self:
            self.append(note)
            if not self.quiet:
                logger.warning(note)
