// A fluid network with compound Poisson input in a Markov environment, after Blanchet and Chen,
// "Steady-state simulation of reflected Brownian motion and related stochastic networks".
//
// Separate queues with the same input, at slower speeds, are all empty only when the network is.
// Backwards in time their net input is a walk, whose summit is such a moment. The network is
// replayed from there.
#pragma once

#include "../parts/reflection.hpp"
#include "../random/law.hpp"
#include "../walks/controls.hpp"
#include "../walks/heavy_walk.hpp"

namespace gpusim {

struct Feed {
  i64 station;
  i64 coordinate;  // Of the walk.
  Law job;
  Law tilted_job;  // In the direction of that coordinate.
  i64 heavy_part;  // Or kLight.
};

struct FluidSource {
  Array<Feed> feeds;
};

// What ends a spell in `state`. A switch has a source without feeds.
struct FluidEvent {
  i64 state;
  i64 next_state;
  i64 source;
};

// The events of one state under one law.
struct Regime {
  double mean_spell;
  Array<Cell> events;
  double deficit;  // For each unit of time.
  double log_weight;
};

struct Inlet {
  i64 from;
  double share;
};

// The station that is drained just before this one is not among the inlets.
struct FluidStage {
  i64 station;
  double share_of_previous;
  Array<Inlet> inlets;
};

enum FluidStream : u64 { kFluidPastStream, kFluidStretchStream, kFluidHeavyStreams };
enum FluidProduct : i64 { kFluidDraw, kFluidStart, kFluidStretch };

// Tables by state have a row for each.
struct FluidNetworkParameters {
  i64 stations;
  i64 states;
  Array<Cell> environment;
  Array<FluidSource> sources;
  Array<FluidEvent> events;
  Array<double> tilts;
  HeavyParts heavy;
  Array<Regime> backwards;      // Untilted by state, and then likewise for each direction.
  Array<double> slower_speeds;  // By state and coordinate.
  Array<double> net_outflow;    // By state and station, while all are busy.
  Reflection reflection;        // Of size 0 if there is no feedback...
  Array<FluidStage> stages;     // ...and then these run from upstream to downstream.
  double tie;
  i64 product;
  i64 length;
  Array<Regime> forwards;   // All at one rate, made up with events that do nothing.
  Array<double> mean_work;  // Of such an event, by state and station.
  i64 groups;
};

GPUSIM_INLINE i64 pick_index(const Array<Cell>& table, Generator& random) {
  return static_cast<i64>(table.size() == 1 ? table[0].value : pick(table, random.uniform()));
}

// Each step goes back through a spell to the event that began it. The path holds the step's jobs,
// its spell and its event.
class FluidSteps {
 public:
  struct Mark {
    i64 size;
    i64 state;
  };

  GPUSIM_INLINE FluidSteps(const FluidNetworkParameters& network, i64 state, Stack<double>& path,
                           HeavyRises& rises)
      : network_(network), state_(state), path_(path), rises_(rises) {}

  GPUSIM_INLINE i64 size() const { return network_.tilts.size(); }
  GPUSIM_INLINE double rate(i64 i) const { return network_.tilts[i]; }
  GPUSIM_INLINE double log_weight(i64 i) const { return regime(i).log_weight; }
  GPUSIM_INLINE Mark mark() const { return {path_.size(), state_}; }

  GPUSIM_INLINE void rewind(Mark mark) {
    path_.truncate(mark.size);
    state_ = mark.state;
  }

  GPUSIM_INLINE double take(i64 direction, double* position, Generator& random) {
    const Regime& now = regime(direction);
    const double spell = now.mean_spell * exponential(random);
    const double* const speeds = &network_.slower_speeds[state_ * size()];
    for (i64 i = 0; i < size(); ++i) position[i] -= speeds[i] * spell;
    const i64 number = pick_index(now.events, random);
    const FluidEvent& event = network_.events[number];
    for (const Feed& feed : network_.sources[event.source].feeds) {
      if (!GPUSIM_LIKELY(feed.heavy_part == kLight)) {
        position[feed.coordinate] += network_.heavy.parts[feed.heavy_part].weight;
        path_.push(rises_.next(feed.heavy_part));
        continue;
      }
      const double job = draw(feed.coordinate == direction ? feed.tilted_job : feed.job, random);
      position[feed.coordinate] += job;
      path_.push(job);
    }
    path_.push(spell);
    path_.push(static_cast<double>(number));
    state_ = event.next_state;
    return now.deficit * spell;
  }

 private:
  GPUSIM_INLINE const Regime& regime(i64 direction) const {
    return network_.backwards[(direction + 1) * network_.states + state_];
  }

  const FluidNetworkParameters& network_;
  i64 state_;
  Stack<double>& path_;
  HeavyRises& rises_;
};

class Fluid {
 public:
  GPUSIM_INLINE Fluid(const FluidNetworkParameters& network, Replication& replication)
      : content(replication.allocate<double>(2 * network.stations)),
        network_(network),
        reflector_(network.reflection, replication) {
    for (i64 i = 0; i < network.stations && replication.ok(); ++i) content[i] = 0;
  }

  // Every station runs at full speed, and then takes back what it did not have to send.
  GPUSIM_INLINE void drain(i64 state, double time) {
    const i64 stations = network_.stations;
    const double* const outflow = &network_.net_outflow[state * stations];
    if (network_.reflection.size) {
      for (i64 i = 0; i < stations; ++i) content[i] -= outflow[i] * time;
      return reflector_.reflect(content);
    }
    double* const unsent = content + stations;
    double latest = 0;  // In a register, which is what makes a tandem fast.
    for (const FluidStage& stage : network_.stages) {
      const i64 i = stage.station;
      double level = content[i] - outflow[i] * time;
      for (i64 k = 0; k < stage.inlets.size(); ++k) {
        level += stage.inlets[k].share * unsent[stage.inlets[k].from];
      }
      level += stage.share_of_previous * latest;
      unsent[i] = latest = min(level, 0 * time);  // A literal 0 would be compiled to a branch.
      content[i] = level - latest;
    }
  }

  // Feeds it the first `size` values of the path, from the oldest on.
  GPUSIM_INLINE void replay(const Stack<double>& path, i64 size, Replication& replication) {
    double time = 0;
    while (size > 0 && replication.step(1 + network_.stations / 8)) {
      const FluidEvent& event = network_.events[static_cast<i64>(path[size - 1])];
      const double spell = path[size - 2];
      const Array<Feed>& feeds = network_.sources[event.source].feeds;
      size -= 2 + feeds.size();
      for (i64 i = 0; i < feeds.size(); ++i) content[feeds[i].station] += path[size + i];
      drain(event.state, spell);
      time += spell;
    }
    replication.went_back(time);
  }

  double* const content;

 private:
  const FluidNetworkParameters& network_;
  Reflector reflector_;
};

// Events come at one rate in every state, so each of them sees the time-stationary law.
GPUSIM_OUTLINE void put_fluid_stretch(const FluidNetworkParameters& network, Fluid& fluid,
                                      Replication& replication) {
  const i64 stations = network.stations;
  double* const sums = replication.allocate<double>(4 * stations);
  GroupControls controls(stations, network.groups, replication);
  if (!replication.ok()) return;
  double *const empty = sums + stations, *const found = empty + stations;
  double* const centred = found + stations;
  for (i64 i = 0; i < stations; ++i) {
    fluid.content[i] = replication.start()[i];
    sums[i] = empty[i] = 0;
  }
  i64 state = static_cast<i64>(replication.start()[stations]);

  Generator random = replication.stream(kFluidStretchStream);
  controls.add_end(fluid.content, -1);
  for (i64 n = 0; n < network.length && replication.step(); ++n) {
    for (i64 i = 0; i < stations; ++i) {
      sums[i] += found[i] = fluid.content[i];
      empty[i] += found[i] <= network.tie;
      centred[i] = -network.mean_work[state * stations + i];
    }
    const Regime& now = network.forwards[state];
    const FluidEvent& event = network.events[pick_index(now.events, random)];
    for (const Feed& feed : network.sources[event.source].feeds) {
      const double job = draw(feed.job, random);
      fluid.content[feed.station] += job;
      centred[feed.station] += job;
    }
    state = event.next_state;
    const double spell = exponential(random);
    controls.add(found, centred, spell - 1);
    fluid.drain(state, spell * now.mean_spell);
  }
  controls.add_end(fluid.content, 1);

  const double length = static_cast<double>(network.length);
  double total = 0;
  for (i64 i = 0; i < stations; ++i) total += sums[i];
  replication.put(total / length);
  for (i64 i = 0; i < 2 * stations; ++i) replication.put(sums[i] / length);
  controls.put(length, replication);
}

GPUSIM_INLINE void fluid_network(const FluidNetworkParameters& network, Replication& replication) {
  Fluid fluid(network, replication);
  if (network.product == kFluidStretch) return put_fluid_stretch(network, fluid, replication);

  Generator random = replication.stream(kFluidPastStream);
  const i64 state = pick_index(network.environment, random);
  Stack<double> path(replication, 2);
  HeavyRises rises(network.heavy, network.tilts.size(), kFluidHeavyStreams, replication);
  FluidSteps steps(network, state, path, rises);
  VectorWalk<FluidSteps> walk(steps, random, replication);
  if (!replication.ok()) return;
  const auto empty =
      network.heavy.parts.size() ? rises.find_summit(walk, steps) : walk.find_summit();
  fluid.replay(path, empty.size, replication);

  double* const content = fluid.content;
  double total = 0;
  for (i64 i = 0; i < network.stations; ++i) {
    total += content[i] = content[i] > network.tie ? content[i] : 0;
  }
  if (network.product == kFluidStart) {
    for (i64 i = 0; i < network.stations; ++i) replication.record(content[i]);
    return replication.record(static_cast<double>(state));
  }
  replication.put(total);
  for (i64 i = 0; i < network.stations; ++i) replication.put(content[i]);
  for (i64 i = 0; i < network.stations; ++i) replication.put(content[i] == 0);
  if (network.states > 1) replication.put(static_cast<double>(state));
}

}  // namespace gpusim

GPUSIM_KERNEL(fluid_network)
