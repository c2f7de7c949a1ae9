"""A methods paragraph that says what a fit did, with its references and settings."""

import platform
from importlib.metadata import version
from typing import Any

from pptest.fitted import Fit
from pptest.methods.zhu_bradic.fitting import USUAL_CHOICES
from pptest.version import __version__

REFERENCES = (
    "Zhu, Y. and Bradic, J. (2017). A projection pursuit framework for testing general "
    "high-dimensional hypothesis. arXiv:1705.01024.",
    "Zhang, C.-H. and Zhang, S. S. (2014). Confidence intervals for low dimensional "
    "parameters in high dimensional linear models. Journal of the Royal Statistical Society B, 76, 217–242.",
    "van de Geer, S., Bühlmann, P., Ritov, Y. and Dezeure, R. (2014). On "
    "asymptotically optimal confidence regions and tests for high-dimensional models. Annals of Statistics, "
    "42, 1166–1202.",
    "Chernozhukov, V., Chetverikov, D. and Kato, K. (2013). Gaussian approximations "
    "and multiplier bootstrap for maxima of sums of high-dimensional random vectors. Annals of Statistics, "
    "41, 2786–2819.",
)
MODELS = {
    "gaussian": "a linear regression",
    "binomial": "a logistic regression",
    "poisson": "a Poisson regression with estimated dispersion",
    "huber": "a linear regression under Huber's loss",
}
PIECES = {
    "scaled-lasso": "the scaled Lasso",
    "cv-lasso": "the cross-validated Lasso",
    "dantzig": "the Dantzig selector",
    "scad": "SCAD",
    "mcp": "MCP",
    "nodewise": "nodewise Lassos",
    "nodewise-halves": "nodewise Lassos on each half of the rows",
    "clime": "pooled CLIME",
    "clime-halves": "CLIME on each half of the rows",
    "minimum-variance": "the minimum-variance program",
    "exact": "the exact inverse",
}


def _piece(choice: Any, usual: str) -> str:
    if choice is None:
        return usual
    if isinstance(choice, str):
        return PIECES[choice]
    return repr(choice) if hasattr(choice, "fit") else "given values"


def pieces(fit: Fit) -> tuple[str, str]:
    """The initial estimate and the precision estimate, in words."""
    settings, debiased = fit.settings, fit.model.debiased
    initial = (
        "the unpenalised fit" if debiased.classical else "the mean of sparse models drawn under a spike-and-slab prior"
    )
    precision = PIECES["exact" if debiased.exact else "nodewise"]
    if fit.model.paper is not None:
        initial, precision = (PIECES[name] for name in USUAL_CHOICES[fit.model.paper.problem.family.location])
    return _piece(settings.initial, initial), _piece(settings.precision, precision)


def methods_paragraph(fit: Fit) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    design, (initial, precision) = fit.design, pieces(fit)
    model = MODELS.get(fit.family, f"a regression under the loss {fit.family}")
    extras = ["an intercept"] * design.intercept + ["an offset"] * (design.offset is not None)
    extras += [f"{len(design.controls)} unpenalised control columns"] * bool(len(design.controls))
    sentences = [
        f"We fitted {model} of {fit.response_name} on {fit.p:,} columns and {fit.n:,} rows"
        f"{', with ' + ' and '.join(extras) if extras else ''}, using pptest {__version__}.",
        f"The initial estimate came from {initial}, and the precision matrix from {precision}.",
    ]
    debiasing = "debiased (Zhang and Zhang 2014; van de Geer et al. 2014)"
    if fit.method == "zhu-bradic":
        sentences.append(
            "Hypotheses were tested with the projection pursuit test, Algorithm 1 of Zhu and Bradic 2017. The "
            f"coefficient table shows {debiasing} estimates from the package's default method."
        )
    else:
        sentences.append(
            f"The estimate was {debiasing}, and each hypothesis was tested by the distance from it to the null "
            "set, a variant of the projection pursuit test (Zhu and Bradic 2017), or along the one direction "
            "that the hypothesis concerns."
        )
    units = "" if design.clusters is None else f", one multiplier for each of {design.clusters.max() + 1:,} clusters"
    sentences.append(
        f"Simultaneous critical values came from {fit.settings.n_resamples:,} draws of a Gaussian multiplier "
        f"bootstrap (Chernozhukov et al. 2013){units}."
    )
    if not fit.model.debiased.classical:
        sentences.append("The tests assume that far fewer coefficients than rows differ from zero.")
    return " ".join(sentences), list(REFERENCES)


def settings_rows(fit: Fit) -> list[tuple[str, str]]:
    settings, (initial, precision) = fit.settings, pieces(fit)
    names = ["method", "statistic", "eta", "mu", "n_resamples", "seed"]
    names += ["cutoff", "split"] * (fit.method == "zhu-bradic")
    chosen = [(name, str(value)) for name in names if (value := getattr(settings, name)) is not None]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "pandas", "highspy"))
    return [
        ("setting", "value"),
        ("family", fit.family),
        ("initial", initial),
        ("precision", precision),
        *chosen,
        ("versions", f"pptest {__version__}, Python {platform.python_version()}, {libraries}"),
    ]
