"""Markdown as staff write it in a notice. HTML in it stays text, and nothing in it loads from elsewhere."""

import markdown
import nh3

_TAGS = {"p", "br", "strong", "em", "code", "pre", "ul", "ol", "li", "blockquote", "a", "h2", "h3", "h4", "h5", "h6"}


def to_html(text: str) -> str:
    """Markdown as sanitised HTML."""
    parser = markdown.Markdown(
        extensions=["sane_lists", "toc"], extension_configs={"toc": {"baselevel": 3, "marker": ""}}
    )
    parser.preprocessors.deregister("html_block")
    for pattern in ("html", "image_link", "image_reference", "short_image_ref"):
        parser.inlinePatterns.deregister(pattern)
    return nh3.clean(
        parser.convert(text), tags=_TAGS, attributes={"a": {"href"}}, url_schemes={"https", "http", "mailto"}
    )
