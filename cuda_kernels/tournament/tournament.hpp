// Random knockout tournaments, after chapter 2 of Ghamami's thesis (2009). A replication averages
// `runs` tournaments, and puts a row of `width` values for each player.
#pragma once

#include "../core/array.hpp"
#include "../core/replication.hpp"
#include "../random/shuffle.hpp"

namespace gpusim {

enum TournamentMethod : i64 { kWinner, kSurvivals, kTokens, kTokensByStratum, kBracket };

struct TournamentParameters {
  i64 players;
  Array<double> beats;  // Row by row, with 0 on the diagonal.
  Array<i64> matches;
  i64 method;
  i64 runs;
  i64 width;
  i64 strata;  // Of the matches that a token plays. The last takes all larger numbers.
  // From the pilot, for each player: what to subtract in each stratum, or each round's survival
  // rate and then each round's weight in the delta method.
  Array<double> frozen;
};

class Tournament {
 public:
  GPUSIM_INLINE Tournament(const TournamentParameters& rules, Replication& replication)
      : sums(replication.allocate<double>(rules.players * rules.width)),
        rules_(rules),
        size_(rules.players),
        beats_(rules.beats.begin()),
        random_(replication.stream(0)),
        field_(replication.allocate<i64>(size_)),
        next_(replication.allocate<i64>(size_)),
        played_(replication.allocate<i64>(size_)),
        chance_(replication.allocate<double>(size_)),
        gathered_(replication.allocate<double>(size_)) {}

  GPUSIM_INLINE void add_winner() {
    play([](i64, i64) {}, [](i64, i64) {});
    sums[field_[0]] += 1;
  }

  // A player's chance of surviving a round, given who is left, and whether they reached it. Last
  // comes the run's influence on the product of the rounds' survival rates.
  GPUSIM_INLINE void add_survivals() {
    const i64 rounds = rules_.matches.size();
    double* const threat = chance_;  // The sum of the chances of losing to each of those left.
    for (i64 i = 0; i < size_; ++i) threat[i] = 0;
    for (i64 rival = 0; rival < size_; ++rival) {
      for (i64 i = 0; i < size_; ++i) threat[i] += beats(rival, i);
    }
    const auto begin_round = [&](i64 round, i64 left) {
      const double meets =
          static_cast<double>(2 * rules_.matches[round]) / static_cast<double>(left * (left - 1));
      for (i64 place = 0; place < left; ++place) {
        const i64 i = field_[place];
        const double survival = max(1 - meets * threat[i], 0.0);
        const double* const pilot = &rules_.frozen[2 * rounds * i];
        double* const row = sums + i * rules_.width;
        row[round] += survival;
        row[rounds + round] += 1;
        row[2 * rounds] += (survival - pilot[round]) * pilot[rounds + round];
      }
    };
    play(begin_round, [&](i64, i64 loser) {
      for (i64 i = 0; i < size_; ++i) threat[i] -= beats(loser, i);
    });
  }

  // Each player's token passes to whoever beats its holder. The player would have won with the
  // product of their chances against the holder's opponents. A holder's tokens form a ring.
  GPUSIM_INLINE void add_tokens() {
    for (i64 i = 0; i < size_; ++i) next_[i] = i, played_[i] = 0, chance_[i] = 1;
    const auto meet = [&](i64 holder, i64 opponent) {
      i64 token = holder;
      do {
        chance_[token] *= beats(token, opponent);
        ++played_[token];
      } while ((token = next_[token]) != holder);
    };
    play([](i64, i64) {},
         [&](i64 winner, i64 loser) {
           meet(winner, loser);
           meet(loser, winner);
           const i64 after_winner = next_[winner];
           next_[winner] = next_[loser];
           next_[loser] = after_winner;
         });
    for (i64 i = 0; i < size_; ++i) {
      const i64 stratum = min(played_[i], rules_.strata - 1);
      if (rules_.method == kTokens) {
        sums[i] += chance_[i] - rules_.frozen[i * rules_.strata + stratum];
      } else {
        sums[i * rules_.width + stratum] += chance_[i];
        sums[i * rules_.width + rules_.strata + stratum] += 1;
      }
    }
  }

  // When everybody plays in every round, the chances given the bracket are exact.
  GPUSIM_INLINE void add_bracket() {
    for (i64 i = 0; i < size_; ++i) field_[i] = i, chance_[i] = 1;
    shuffle(field_, size_, size_, random_);
    for (i64 block = 1; block < size_; block *= 2) {
      for (i64 place = 0; place < size_; ++place) {
        const i64 first = (place ^ block) & -block;
        double sum = 0;
        for (i64 j = first; j < first + block; ++j)
          sum += chance_[j] * beats(field_[place], field_[j]);
        gathered_[place] = sum;
      }
      for (i64 place = 0; place < size_; ++place) chance_[place] *= gathered_[place];
    }
    for (i64 place = 0; place < size_; ++place) sums[field_[place]] += chance_[place];
  }

  double* const sums;

 private:
  GPUSIM_INLINE double beats(i64 player, i64 rival) const { return beats_[player * size_ + rival]; }

  // Those left are the first `left` of the field. A round's players are shuffled to its end.
  template <class BeginRound, class EndMatch>
  GPUSIM_INLINE void play(BeginRound begin_round, EndMatch end_match) {
    for (i64 i = 0; i < size_; ++i) field_[i] = i;
    for (i64 round = 0, left = size_; left > 1; left -= rules_.matches[round++]) {
      const i64 matches = rules_.matches[round];
      begin_round(round, left);
      shuffle(field_, left, 2 * matches, random_);
      for (i64 place = left - 2 * matches; place < left - matches; ++place) {
        const i64 pair[2] = {field_[place], field_[place + matches]};
        const i64 swap =
            (pair[0] ^ pair[1]) & -static_cast<i64>(random_.uniform() >= beats(pair[0], pair[1]));
        field_[place] = pair[0] ^ swap;
        end_match(pair[0] ^ swap, pair[1] ^ swap);
      }
    }
  }

  const TournamentParameters& rules_;
  i64 size_;
  const double* beats_;
  Generator random_;
  i64 *field_, *next_, *played_;
  double *chance_, *gathered_;
};

GPUSIM_INLINE void tournament(const TournamentParameters& rules, Replication& replication) {
  Tournament runs(rules, replication);
  if (!replication.ok()) return;
  const i64 count = rules.players * rules.width;
  for (i64 i = 0; i < count; ++i) runs.sums[i] = 0;
  for (i64 run = 0; run < rules.runs && replication.step(rules.players); ++run) {
    switch (rules.method) {
      case kWinner:
        runs.add_winner();
        break;
      case kSurvivals:
        runs.add_survivals();
        break;
      case kBracket:
        runs.add_bracket();
        break;
      default:
        runs.add_tokens();
    }
  }
  for (i64 i = 0; i < count; ++i) replication.put(runs.sums[i] / static_cast<double>(rules.runs));
}

}  // namespace gpusim

GPUSIM_KERNEL(tournament)
