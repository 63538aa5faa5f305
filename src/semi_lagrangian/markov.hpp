#pragma once

#include <vector>

#include "parallel/reduction.hpp"
#include "scheme/transport.hpp"
#include "semi_lagrangian/deposit.hpp"

namespace fpk {

/// The scheme of Carlini and Silva. The mass of node x goes in equal parts to the 2r points
///
///     x + h b(x) +- sqrt(r h) sigma_p(x),   p = 1, ..., r,
///
/// and from each to the corners of its cell, with multilinear weights.
///
/// Mass that lands near this rank's block goes into ghosts. Mass that lands further off is sent
/// node by node, and the ghost layer widens for the next step, up to the width of an even block.
class Markov final : public Transport {
 public:
  /// Without noise, interpolation leaves an ever thinner trail where the true density is zero.
  /// Densities up to `negligible` count as zero there, so that the scheme can skip the trail.
  explicit Markov(const Grid& grid, double negligible = 0);

  /// The memory that it takes besides the density.
  static double bytes(const Grid& grid);

  void begin_inside(Field& density, const Motion& motion, double step) override;
  void begin(Field& density, const Motion& motion, double step, std::vector<Halo>& spills) override;
  bool foresee(Field& density) override;
  BySide end(Field& density) override;
  bool foresaw() const override { return foresaw_; }
  Block reads(const Field& density) const override;
  Runs runs() const override { return runs_; }
  double stiffness(double angle) const override;
  void reset() override;
  void archive(Archive& archive, const std::string& name) override;

 private:
  static constexpr int longest_piece = 4096;
  using Buffer = std::array<double, longest_piece + row_slack>;

  void open_step(const Field& density, double step);
  void move_block(Field& density, const Block& block, const Motion& motion, double step);
  void move_bands(Field& density, const Motion& motion, double step);
  void move_row(const Field& density, const Row& row, const Motion& motion, double step);
  void move_piece(const Field& density, const Row& piece, const Motion& motion, double step);
  const double* survivors(const deposit::Branch& branch, int count);
  void move_branch(const deposit::Branch& branch, int count);
  /// These move nodes from `begin` on, up to `end` at most, and return how many.
  int move_straight(const deposit::Branch& branch, int begin, int end);
  int move_run(const deposit::Branch& branch, int begin, int end);
  void note_run(const Index& target, int count);
  Point displacement(const deposit::Branch& branch, int i) const;
  void move_node(const deposit::Branch& branch, int i, const Point& displacement);
  void report();
  void land(Field& density, const Block& support);
  Block agree();

  const Grid& grid_;
  double negligible_;
  Field next_;  ///< All zeros between steps.
  Index width_{};
  Block landing_;         ///< The block with its ghosts.
  Block vector_landing_;  ///< The same with room past the walls, where only zeros are added.
  bool absorbing_;
  bool inside_moved_ = false;
  bool foresaw_ = false;
  deposit::Branch branch_;

  Block reached_;
  Runs runs_{};
  int slice_ = 0;  ///< That of the present row.
  Index wanted_width_{};
  BySide absorbed_{};
  std::vector<Exchange::Link> far_links_;
  std::vector<double> far_masses_;
  std::array<double, 3 * max_axes + 1>
      maxima_{};  ///< Of the reach, the wanted width, and the far masses.
  PendingReduction reduction_;
  alignas(64) std::array<Buffer, max_axes> velocities_{};
  Buffer survivors_{};
};

}  // namespace fpk
