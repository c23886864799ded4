"""Random knockout tournaments: cuda_kernels/tournament/tournament.hpp."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.errors import ModelError
from gpusim.models.base import KnownAnswer, Model, Pilot, Stretch
from gpusim.parameters import Converted, Floats, whole
from gpusim.stats import strata
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Mean, Statistic

_MOST_PLAYERS = 2048
_MOST_SURVIVAL_RATES = 20_000
_MOST_STRATA = 24
_PILOT_REPLICATIONS = 16


class _Method(IntEnum):
    WINNER = 0
    SURVIVALS = 1
    TOKENS = 2
    TOKENS_BY_STRATUM = 3
    BRACKET = 4


def _pairwise_chances(value: Any) -> Floats:
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or not 2 <= len(matrix) == matrix.shape[1] <= _MOST_PLAYERS:
        raise ValueError(f"must be a square table of numbers, for 2 to {_MOST_PLAYERS:,} players")
    np.fill_diagonal(matrix, 0.5)
    wrong = ~((matrix >= 0) & (matrix <= 1) & (np.abs(matrix + matrix.T - 1) <= 1e-9))
    for i, j in np.argwhere(wrong)[:1]:
        raise ModelError(
            f"player {i} beats player {j} with chance {matrix[i, j]:g} and loses with chance "
            f"{matrix[j, i]:g}. Each pair must be two probabilities that sum to 1."
        )
    matrix.flags.writeable = False
    return matrix


class Tournament(Model):
    """A knockout in which each round's players and pairs are drawn at random from those left.

    Args:
        win_probabilities: Entry [i][j] is the chance that i beats j. The diagonal is ignored.
        matches_per_round: By default, as many as those left can play.
        method: "bracket" conditions on the draw, and needs everybody to play in every round.
            "conditional" conditions on each player's opponents. "auto" takes the first of these
            that applies. "survival" multiplies pooled survival rates, and "raw" counts wins.
    """

    win_probabilities: Annotated[Any, PlainValidator(_pairwise_chances)]
    matches_per_round: Converted[tuple[Annotated[int, whole(1, _MOST_PLAYERS)], ...]] | None = None
    method: Literal["auto", "bracket", "conditional", "survival", "raw"] = "auto"

    @model_validator(mode="after")
    def _check_schedule(self) -> Self:
        players, matches = self._players, self._matches
        for round_, (left, count) in enumerate(zip(self._fields, matches, strict=True)):
            if 2 * count > left:
                raise ModelError(
                    f"Round {round_} has {count} matches, but only {left} players are left."
                )
        if sum(matches) != players - 1:
            raise ModelError(
                f"{sum(matches)} matches leave {players - sum(matches)} of {players} players. "
                f"One winner takes {players - 1}."
            )
        if self.method == "bracket" and not self._everybody_plays:
            raise ModelError(
                'The method "bracket" needs everybody to play in every round. Use "conditional".'
            )
        if self.method == "survival" and players * len(matches) > _MOST_SURVIVAL_RATES:
            raise ModelError(
                f'The method "survival" is limited to {_MOST_SURVIVAL_RATES:,} players times '
                'rounds. Use "conditional", which is also more precise.'
            )
        return self

    @property
    def _players(self) -> int:
        return len(self.win_probabilities)

    @property
    def _matches(self) -> tuple[int, ...]:
        if self.matches_per_round is not None:
            return self.matches_per_round
        rounds = range((self._players - 1).bit_length())
        return tuple(math.ceil(self._players / 2**k) // 2 for k in rounds)

    @property
    def _fields(self) -> list[int]:
        """The players left at the start of each round."""
        return (self._players - np.cumsum([0, *self._matches])[:-1]).tolist()

    @property
    def _everybody_plays(self) -> bool:
        return [2 * count for count in self._matches] == self._fields

    def _outputs(self) -> dict[str, Output]:
        is_even = bool((self.win_probabilities[~np.eye(self._players, dtype=bool)] == 0.5).all())
        text = "wins the tournament, for each player"
        return {
            "win": Output(
                text, kind="event", headline=True, exact_in_stretch=is_even, by_trials=True
            )
        }

    def _sampler(self) -> Kernel:
        return self._kernel(_Method.WINNER, 1)

    def _kernel(self, method: _Method, runs: int, frozen: Any = (), width: int = 1) -> Kernel:
        players = self._players
        parameters = {
            "players": players,
            "beats": (self.win_probabilities * (1 - np.eye(players))).ravel(),
            "matches": self._matches,
            "method": method,
            "runs": runs,
            "width": width,
            "strata": len(self._stratum_weights()),
            "frozen": np.ravel(frozen),
        }
        columns = {"win": (players, width) if width > 1 else (players,)}
        packed, scratch = pack("TournamentParameters", parameters), 8 * players * (width + 5) + 64
        return Kernel("tournament", packed, columns, runs * self._cost(method), scratch)

    def _cost(self, method: _Method) -> float:
        players = self._players
        if method in (_Method.SURVIVALS, _Method.BRACKET):
            return players + players**2 / 10
        return players * (1 if method is _Method.WINNER else 1 + math.log(players) / 2)

    def _stratum_weights(self) -> Floats:
        """The law of the number of matches that a token plays: one chance in each round."""
        law = np.ones(1)
        for left, count in zip(self._fields, self._matches, strict=True):
            plays = 2 * count / left
            law = np.append(law * (1 - plays), 0) + np.append(0, law * plays)
        return np.append(law[: _MOST_STRATA - 1], law[_MOST_STRATA - 1 :].sum())

    def _tuned_stretch(self, statistics: Sequence[Statistic], pilot: Pilot) -> Stretch | None:
        if self.method == "raw" or not all(isinstance(each, Mean) for each in statistics):
            return None
        players, frozen, width, pooled = self._players, np.empty(0), 1, None

        def pilot_means(method: _Method, runs: int, frozen: Any, width: int) -> Floats:
            kernel = self._kernel(method, runs, frozen, width)
            return pilot(kernel, _PILOT_REPLICATIONS)["win"].mean(axis=0)

        if self.method == "survival":
            method, width, runs = _Method.SURVIVALS, 2 * len(self._matches) + 1, 1024
            means = pilot_means(method, runs, np.zeros((players, width - 1)), width)
            frozen = strata.linearise(means, runs * _PILOT_REPLICATIONS)
            output = replace(self._outputs()["win"], guarantee="consistent")
            pooled = tuple(
                strata.RatioProduct(
                    name=s.name, source="win", output=output, shape=(players, width)
                )
                for s in statistics
            )
        elif self.method == "conditional" or not self._everybody_plays:
            method, weights = _Method.TOKENS, self._stratum_weights()
            means = pilot_means(_Method.TOKENS_BY_STRATUM, 256, (), 2 * len(weights))
            frozen = strata.post_stratify(
                means[:, : len(weights)], means[:, len(weights) :], weights
            )
        else:
            method = _Method.BRACKET
        return Stretch(
            lambda runs: self._kernel(method, runs, frozen, width),
            self._cost(method),
            statistics=pooled,
        )

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # Player 0 beats anybody with chance 0.8, and the others are equal.
        chances = np.full((4, 4), 0.5)
        chances[0], chances[:, 0] = 0.8, 0.2
        singly = (1 - 0.2 * 2 / 4) * (1 - 0.2 * 2 / 3) * 0.8
        cases = (
            ("bracket", (2, 1), 0.8 * 0.8),
            ("conditional", (1, 1, 1), singly),
            ("survival", (1, 1, 1), singly),
        )
        return [
            KnownAnswer(
                f"one favourite in four, by {method}",
                cls(win_probabilities=chances, matches_per_round=matches, method=method),  # type: ignore[arg-type]
                {"win": np.array([favourite, *[(1 - favourite) / 3] * 3])},
            )
            for method, matches, favourite in cases
        ]
