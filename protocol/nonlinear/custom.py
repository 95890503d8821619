"""A nonlinear model made from a user's own functions."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import Field

from protocol.errors import InputError
from protocol.nonlinear.base import Nonlinear
from protocol.trajectories import Trajectories
from protocol.values import Array, Name, Vector

Function: TypeAlias = Callable[[Array], Any]


class NonlinearModel(Nonlinear):
    """x' = f(x) + w and y = h(x) + v, with w ~ N(0, Q) and v ~ N(0, R).

    f and h take a state (n,), and return the next state (n,) and the reading (m,). They run much
    faster if they also take a batch (k, n), as they do when written with `x[..., i]`. `angles`
    gives the readings that are in degrees and wrap, by name or by index. The other fields are as
    in `Model`.

    The functions never travel. A contract holds `name` and the numbers, and a center accepts it
    only if it was given a model of that name whose functions give the same values.
    """

    f: Annotated[Function | None, Field(exclude=True)] = None
    h: Annotated[Function | None, Field(exclude=True)] = None
    name: Name = "custom"
    # In a contract: what the sensor's f and h return for one state near x0.
    f_sample: Vector | None = None
    h_sample: Vector | None = None

    def __init__(
        self, f: Function | None, h: Function | None, Q: Any, R: Any, **fields: Any
    ) -> None:
        if isinstance(angles := fields.get("angles"), list | tuple):
            fields["angles"] = [_reading_name(each, fields.get("readings")) for each in angles]
        fields.update(f=f, h=h, Q=Q, R=R)
        super().__init__(**fields)
        if f is not None or h is not None:
            self._samples()  # so that a function that does not fit Q and R is refused at once

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def move(self, x: Array) -> Array:
        return self._f(x)

    def read(self, x: Array) -> Array:
        return self._h(x)

    def moved(self, x: Array, first: int, count: int) -> Array:
        return self._trajectories.ahead(x, first, count)

    def stated(self) -> dict[str, Any]:
        fields = super().stated()
        if self.f_sample is None and self.f is not None:
            fields["f_sample"], fields["h_sample"] = (part.tolist() for part in self._samples())
        return fields

    def with_functions_of(self, registered: "NonlinearModel") -> Self:
        """This model from a contract, with the code that the center has under its name."""
        problem = f"the model {self.name!r} is not the one registered here under that name"
        if (registered.n, registered.m) != (self.n, self.m):
            raise InputError(f"{problem}, which has {registered.n} states, {registered.m} readings")
        model = self.replace(f=registered.f, h=registered.h)
        stated = self.f_sample, self.h_sample
        for letter, theirs, ours in zip("fh", stated, model._samples(), strict=True):
            same_size = theirs is not None and theirs.shape == ours.shape
            if not same_size or not np.allclose(np.asarray(theirs), ours, rtol=1e-9, atol=1e-12):
                raise InputError(f"{problem}: its {letter} gives other values")
        return model

    def _samples(self) -> tuple[Array, Array]:
        state = self.typical_states[1]
        return self.move(state), self.read(state)

    @cached_property
    def _trajectories(self) -> Trajectories:
        return Trajectories(self.move)

    @cached_property
    def _f(self) -> Callable[[Array], Array]:
        return self._batched("f", self.f, self.n, "Q")

    @cached_property
    def _h(self) -> Callable[[Array], Array]:
        return self._batched("h", self.h, self.m, "R")

    def _batched(
        self, letter: str, function: Function | None, size: int, matrix: str
    ) -> Callable[[Array], Array]:
        """The function for states (..., n): all at once where that gives the same values."""
        if function is None:
            raise InputError(
                f"the model {self.name!r} has no function {letter} here: in Python, give it to "
                "NonlinearModel, and pass that to a center or read_recording in `models`"
            )

        def singly(states: Array) -> Array:
            return np.array([function(state) for state in states], dtype=np.float64)

        def at_once(states: Array) -> Array:
            return np.asarray(function(states), dtype=np.float64)

        # More rows than n or m, so that a mix-up of the axes shows.
        shares = np.linspace(0.5, 1.0, self.n + self.m + 1)[:, None]
        states = self.prior_mean + shares * (self.typical_states[1] - self.prior_mean)
        each, together = (_tried(form, states, size) for form in (singly, at_once))
        if isinstance(each, str) and isinstance(together, str):
            raise InputError(
                f"{letter} must take a state of {self.n} numbers, and return {size} as {matrix} is "
                f"{size} x {size}; for a state near x0 it {each}"
            )
        agree = not isinstance(together, str) and (
            isinstance(each, str) or np.allclose(each, together, rtol=1e-12, atol=0)
        )
        form = at_once if agree else singly
        # The copy lets a function change its argument.
        return lambda x: (form(x.reshape(-1, self.n).copy()) if x.size else x).reshape(
            *x.shape[:-1], size
        )


def _reading_name(reading: Any, names: Any) -> Any:
    """The name of a reading that is given by its index. Anything else is left to be validated."""
    if not isinstance(reading, int):
        return reading
    return dict(enumerate(names)).get(reading, reading) if names else f"y{reading + 1}"


def _tried(form: Callable[[Array], Array], states: Array, size: int) -> Array | str:
    """The values (k, size) of the states (k, n), or what is wrong with them."""
    try:
        with np.errstate(all="ignore"):
            values = form(states.copy())
    except Exception as error:  # a user's function may raise anything
        return f"raised {error!r}"
    if len(np.atleast_1d(values)) != len(states) or values.size != len(states) * size:
        return f"returned {values.size // len(states)}"
    return values.reshape(-1, size) if np.isfinite(values).all() else "returned NaN or infinity"
