#pragma once

#include <deque>
#include <map>
#include <optional>
#include <vector>

#include "coupling/convolver.hpp"
#include "coupling/heat_mollifier.hpp"
#include "coupling/mollifier.hpp"
#include "coupling/moments.hpp"
#include "evaluation/history.hpp"
#include "evaluation/sampler.hpp"
#include "grid/grids.hpp"
#include "grid/halo.hpp"
#include "grid/resample.hpp"
#include "parallel/memory.hpp"

namespace fpk {

/// Turns the densities at one time into the coupling values that coefficients read. Each is
/// computed when it is first asked for, and all moments of one depth share a reduction.
class Couplings final : public CouplingValues {
 public:
  /// Coupling values that look ahead come from the records of `future`. Collective.
  Couplings(const Problem& problem, Grids& grids, const Couplings* future = nullptr);
  Couplings(const Couplings&) = delete;
  Couplings& operator=(const Couplings&) = delete;

  /// The memory that one takes when these terms read from it, but for records of other times.
  static Footprint footprint(const Problem& problem, Grids& grids,
                             const std::vector<Term>& readers);

  /// Changes with each call of `set`.
  std::int64_t state() const { return state_; }

  /// The densities must stay as they are until the coupling values have been read.
  void set(double time, std::vector<Field>& densities);

  /// Whether moments have been read since `set`, and the next can be taken before their time is
  /// known.
  bool can_anticipate() const { return steady_weights_ && integrated_[0] == state_; }
  /// Takes those of the densities as a step is about to leave them. They travel with the step's own
  /// reduction, and hold for `set_after_step`, unless they are dropped before.
  void anticipate(const std::vector<Field>& densities);
  void drop_anticipated() { anticipated_ = 0; }
  void set_after_step(double time, std::vector<Field>& densities);

  /// Whether the moments of a population find its mass on their way, and that mass.
  bool weighs(int population) const { return smoothed_[population].weighed; }
  double mass(int population);

  /// The `unknown_numbers` of the problem. They are its first guesses until this is called.
  void set_numbers(std::vector<double> numbers);
  /// These hold until the next call.
  void set_exit_rates(std::vector<double> rates);
  const std::vector<double>& exit_rates() const { return exit_rates_; }

  double number(const Input& input) override;
  const Field& field(const Input& input, const Grid& grid) override;
  bool open_stream(const Input& input, const Grid& grid, const Block& region, bool ghosts) override;
  void stream(const Input& input, const RowMap& map, const Block& block, Field& target) override;
  Index stream_reach(const Input& input) const override;

  /// What a moment that reads no control is made of now, whichever times it looks at.
  Weighing weigh(int index);

  /// Adds the present to the records of coupling values that look back, and drops what is past use.
  void record();

  /// Records all coupling values over a whole horizon, at any of which times `number` and `field`
  /// may then be asked. `visit(level)` must call `set`. Collective.
  void survey(std::size_t levels, const std::function<void(std::size_t)>& visit);

  void forget();
  void archive(Archive& archive);

  std::array<double, 2> curvature(const Input& convolution) const;

 private:
  /// A field, and its copies on the grids of its readers.
  struct Shared {
    struct Copy {
      Transfer transfer;
      Field field;
      std::int64_t state;
    };
    explicit Shared(const Grid& grid) : field(grid) {}
    Field field;
    std::int64_t state = 0;
    std::map<const Grid*, Copy> copies;
    const Field* fractions = nullptr;  ///< Of a density among obstacles.
  };
  struct Density {
    std::optional<Mollifier> mollifier;
    std::optional<HeatMollifier> confined;  ///< In its place, among obstacles.
    std::optional<Shared> shared;
    int readers = 0;
    bool weighed = false;     ///< By moments of depth 0,
    double mass = 0;          ///< which find this.
    std::int64_t filled = 0;  ///< The state whose ghosts the density has.
    bool widened = false;     ///< Whether those are a layer more than the mollifier's.
  };
  struct MomentSignal {
    Sampler weight;
    Timing timing;
    int depth;
    bool timed;  ///< Whether its weight reads the time, if only through other moments.
    History history{nullptr};
    double instant = 0;
    double last_instant = 0;      ///< Just after the last record.
    double mean = 0;              ///< Since then,
    std::int64_t mean_state = 0;  ///< as of this state.
    int given = -1;  ///< The place of its integral among the numbers, if it reads controls.
  };
  struct ConvolutionSignal {
    ConvolutionSignal(const Problem& problem, int index, Grids& grids, const Grid& grid);
    Timing timing;
    Convolver convolver;
    std::optional<Shared::Copy> widened;  ///< The density, if readers reach past its box.
    Shared shared;
    History history;
    std::vector<double> buffer;
  };

  class AtTime;

  void fill_ghosts(int index);
  Shared& density(int index);
  Shared& convolution(int index);
  void convolve(int index);
  double mean_over_step(int index);
  double present(int index);
  void post_sums(int depth, const std::vector<Field>& densities);
  void take_sums(int depth);
  void integrate(int depth);
  void record_moment(int index);
  void record_convolution(int index);

  const Problem& problem_;
  const Couplings* future_;
  double time_ = 0;
  std::vector<Field>* densities_ = nullptr;
  std::int64_t state_ = 0;
  std::vector<Density> smoothed_;
  std::vector<double> exit_rates_;
  std::vector<double> numbers_;
  std::vector<MomentSignal> moments_;
  std::deque<ConvolutionSignal> convolutions_;
  std::vector<std::int64_t> integrated_;  ///< By depth, the state of its moments.
  bool steady_weights_ = false;  ///< There are moments of depth 0, and they read just the position.
  std::int64_t anticipated_ = 0;  ///< The state before that of `sums_`.
  std::vector<Integral> batch_;
  std::vector<double> sums_;  ///< Of the moments of one depth, and then the masses.
  PendingReduction reduction_;
  std::vector<Halo> halos_;
};

}  // namespace fpk
