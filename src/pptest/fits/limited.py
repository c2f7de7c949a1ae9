"""A `Fit` that refuses, by name, each question that its subclass does not answer."""

from collections.abc import Callable
from typing import Any, ClassVar, NoReturn

from pptest.errors import InputError
from pptest.fitted import Fit


def refusal(question: str) -> Callable[..., Any]:
    def refuse(fit: "LimitedFit", *_: Any, **__: Any) -> NoReturn:
        raise InputError(f"{question} is not available for {fit.kind}. {fit.instead}")

    return refuse


class LimitedFit(Fit):
    """`kind` names the fit in a refusal, and `instead` says what it does answer."""

    model: Any
    kind: ClassVar[str]
    instead: ClassVar[str]

    draws: Any = property(refusal("draws"))
    initial: Any = property(refusal("initial"))
    intercept: Any = property(refusal("intercept"))
    fitted: Any = property(refusal("fitted"))
    residuals: Any = property(refusal("residuals"))

    diagnose = refusal("diagnose")
    locate = refusal("locate")
    marginal = refusal("marginal")
    plot = refusal("plot")
    plot_residuals = refusal("plot_residuals")
    predict = refusal("predict")
    refit = refusal("refit")
    save = refusal("save")
