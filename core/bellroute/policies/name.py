"""A policy's name as the user wrote it, such as `time-slice:4`."""

from dataclasses import dataclass
from typing import Any

from bellroute.errors import number, require


@dataclass(frozen=True)
class Name:
    """A name, and the form that it must have, such as `time-slice:T`."""

    text: str
    form: str

    @property
    def bare(self) -> str:
        """The name without parameters."""
        return self.text.partition(":")[0]

    def numbers(self, *kinds: Any) -> list[Any]:
        """Its parameters, as values of these types. In a form that ends in ... the last repeats."""
        texts = self.text.split(":")[1:]
        kinds = kinds[: self.form.count(":")] + kinds[-1:] * len(texts) * self.form.endswith("...")
        required = self.form.partition("[")[0].count(":")
        require(len(texts) <= len(kinds), "policies", f"written as {self.form}", self.text)
        values = []
        for text, kind in zip(texts + [""] * (required - len(texts)), kinds, strict=False):
            value = text if kind is str else number(text, "policies", self.form)
            whole = kind is not int or float(value).is_integer()
            require(whole, "policies", f"{self.form} with a whole number", text)
            values.append(kind(value))
        return values
