"""A list of estimators whose parameters nest under their names, as in VotingClassifier."""

from collections import Counter
from typing import Any, Self

from .._validation import Estimator


class NamedDetectors(Estimator):
    """Parameter handling for an estimator with a ``detectors`` list."""

    detectors: Any

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; with ``deep``, each detector's too, as ``name__parameter``."""
        params = super().get_params(deep=deep)
        for name, detector in self._pairs() if deep else ():
            params.setdefault(name, detector)
            if hasattr(detector, "get_params") and not isinstance(detector, type):
                params |= {f"{name}__{key}": value for key, value in detector.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A detector's name replaces it, or with ``"drop"`` leaves it out."""
        if "detectors" in params:
            super().set_params(detectors=params.pop("detectors"))
        pairs = self._pairs()
        if any(name in params for name, _ in pairs):
            super().set_params(detectors=[(name, params.pop(name, old)) for name, old in pairs])
        return super().set_params(**params)

    def _pairs(self) -> list[tuple[str, Any]]:
        """Name each detector. A class that is given twice is numbered: GLRT-1, GLRT-2."""
        if not isinstance(self.detectors, list | tuple):
            return []
        bare = Counter(type(item).__name__ for item in self.detectors if not _is_pair(item))
        seen: Counter[str] = Counter()
        pairs = []
        for item in self.detectors:
            name = type(item).__name__
            seen[name] += 1
            numbered = f"{name}-{seen[name]}" if bare[name] > 1 else name
            pairs.append((item[0], item[1]) if _is_pair(item) else (numbered, item))
        return pairs

    def _checked_pairs(self) -> list[tuple[str, Any]]:
        pairs = [
            pair for pair in self._pairs() if not (isinstance(pair[1], str) and pair[1] == "drop")
        ]
        if not pairs or any(isinstance(d, type) or not hasattr(d, "fit") for _, d in pairs):
            raise ValueError(
                "detectors must be a list of estimators or (name, estimator) pairs, such as "
                f"[GLRT(), ('amf', AMF())]; got {self.detectors!r}."
            )
        names = [name for name, _ in pairs]
        for name in names:
            if names.count(name) > 1 or "__" in name or name in self.get_params(deep=False):
                raise ValueError(
                    f"The detector name {name!r} is repeated, contains '__' or is a parameter of "
                    "the comparison. Choose another."
                )
        return pairs


def _is_pair(item: Any) -> bool:
    return isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], str)
