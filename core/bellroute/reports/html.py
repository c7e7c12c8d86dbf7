"""A report as a page that works offline, or as a fragment for a notebook.

Pass users' text as it is: templates escape it. A page's content security policy lets it load
nothing.
"""

from importlib import resources

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from pydantic_core import to_json

from bellroute import __version__
from bellroute.presentable import Presentable
from bellroute.reports.kinds import describe
from bellroute.reports.numbers import count, number, percent
from bellroute.reports.plots import Plot


def plot_json(plot: Plot) -> Markup:
    """A plot as JSON with no "<" in it, so that nothing can end the script element around it."""
    text = to_json(plot.spec(), inf_nan_mode="null").decode()
    return Markup(text.replace("<", "\\u003c"))


def _plotly() -> Markup:
    bundle = resources.files("plotly") / "package_data" / "plotly.min.js"
    return Markup(bundle.read_text(encoding="utf-8"))


_JINJA = Environment(
    loader=PackageLoader("bellroute.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
# Jinja's own `count` is another name for `length`, which stays.
_JINJA.filters |= {f.__name__: f for f in (count, number, percent, plot_json)}
_JINJA.filters["kind"] = lambda part: type(part).__name__
_JINJA.globals |= {"plotly": _plotly, "version": __version__}


def render(template: str, /, **context: object) -> Markup:
    text = _JINJA.get_template(template).render(context)
    # A file name that is not UTF-8 arrives with surrogates, which no page can hold.
    return Markup(text.encode(errors="replace").decode())


def page(result: Presentable) -> str:
    """The whole page. Plotly is inlined once, and only if the page has a figure."""
    return str(render("page.html", report=describe(result), made_by=result.bellroute_version))


def fragment(result: Presentable) -> str:
    """The answer and the main tables, with no script and no style that reaches outside them."""
    return str(render("fragment.html", report=describe(result)))
