"""Reads XML as it streams past, within bounds, and names its faults in our own words."""

from collections.abc import Iterable
from xml.parsers import expat

MOST_DEPTH = 64
MOST_NAMES = 1000
_CUT_OFF = (
    expat.errors.XML_ERROR_NO_ELEMENTS,
    expat.errors.XML_ERROR_UNCLOSED_TOKEN,
    expat.errors.XML_ERROR_PARTIAL_CHAR,
    expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
)
_FAULTS = {
    expat.errors.XML_ERROR_TAG_MISMATCH: "closes an element that is not open",
    expat.errors.XML_ERROR_JUNK_AFTER_DOC_ELEMENT: "comes after the end; give one file at a time",
    expat.errors.XML_ERROR_DUPLICATE_ATTRIBUTE: "has the same attribute twice",
}


class XmlReader:
    """A reader to subclass. Names come in lower case, and without a namespace's prefix."""

    done = False
    """Set it to read no further."""

    def start(self, name: str, attributes: dict[str, str]) -> None: ...

    def end(self, name: str) -> None: ...

    def text(self, text: str) -> None: ...

    def comment(self, text: str) -> None: ...

    def read(self, chunks: Iterable[str]) -> bool:
        """Returns whether the file was whole, or else cut off. Raises ValueError."""
        parser, open_names, names = expat.ParserCreate("utf-8", intern={}), list[str](), set[str]()

        def start(name: str, attributes: dict[str, str]) -> None:
            names.add(name)
            names.update(attributes)
            open_names.append(name.rpartition(":")[2].lower())
            if len(open_names) > MOST_DEPTH or len(names) > MOST_NAMES:
                raise ValueError(
                    f"its XML is over {MOST_DEPTH} levels deep, or has over {MOST_NAMES:,} names"
                )
            self.start(open_names[-1], attributes)

        def declared(*_: object) -> None:
            raise ValueError("it declares an XML entity or default; remove its DOCTYPE")

        parser.StartElementHandler, parser.buffer_text = start, True
        parser.EndElementHandler = lambda _: self.end(open_names.pop())
        parser.CharacterDataHandler, parser.CommentHandler = self.text, self.comment
        parser.EntityDeclHandler = parser.AttlistDeclHandler = declared
        try:
            for chunk in chunks:
                parser.Parse(chunk, False)
                if self.done:
                    return True
            parser.Parse("", True)
        except expat.ExpatError as error:
            if (cause := expat.errors.messages[error.code]) not in _CUT_OFF and not self.done:
                odd = "has a character that XML does not allow there, such as a bare & or <"
                raise ValueError(f"line {error.lineno} {_FAULTS.get(cause, odd)}") from error
            return self.done
        return True
