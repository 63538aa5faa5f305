#include "nonlinear/anderson.hpp"

#include <cmath>

#include "parallel/log.hpp"
#include "parallel/memory.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// Acceleration has stalled if the squared residual has not fallen to this part of its best value
/// in so many sweeps.
constexpr double progress = 0.8;
constexpr int patience = 20;
constexpr int longest_plain_spell = 64;

/// The steps that Anderson's method remembers after one of its own was refused.
constexpr std::size_t kept_after_refusal = 2;
constexpr double regularisation = 1e-10;

/// Vectors are worked through in pieces that stay in the cache.
constexpr std::size_t piece = 2048;

template <class Visitor>
void for_each_piece(std::size_t size, Visitor&& visit) {
  for (std::size_t at = 0; at < size; at += piece)
    visit(at, static_cast<int>(std::min(piece, size - at)));
}

/// Solves a positive definite system by Cholesky's method. An unknown whose column depends on
/// earlier ones is set to zero.
std::vector<double> solve(std::vector<double> matrix, std::vector<double> right) {
  const std::size_t n = right.size();
  for (std::size_t j = 0; j < n; ++j) {
    for (std::size_t i = j; i < n; ++i) {
      double rest = matrix[i * n + j];
      for (std::size_t k = 0; k < j; ++k) rest -= matrix[i * n + k] * matrix[j * n + k];
      const bool independent = rest > 1e-14 * matrix[j * n + j];
      matrix[i * n + j] =
          i > j ? rest / matrix[j * n + j] : (independent ? std::sqrt(rest) : HUGE_VAL);
    }
    for (std::size_t k = 0; k < j; ++k) right[j] -= matrix[j * n + k] * right[k];
    right[j] /= matrix[j * n + j];
  }
  for (std::size_t j = n; j-- > 0;) {
    for (std::size_t i = j + 1; i < n; ++i) right[j] -= matrix[i * n + j] * right[i];
    right[j] /= matrix[j * n + j];
  }
  return right;
}

}  // namespace

Anderson::Anderson(Iteration method, std::size_t active, std::size_t size, int window)
    : method_(method),
      active_(active),
      size_(size),
      window_(method == Iteration::anderson ? window : 1),
      gram_(window_ * window_) {}

Anderson Anderson::unguarded(std::size_t size, int window) {
  Anderson anderson(Iteration::anderson, size, size, window);
  anderson.guarded_ = false;
  return anderson;
}

int Anderson::vectors(Iteration method, int window) {
  if (method == Iteration::fictitious_play) return 0;
  return method == Iteration::anderson ? 2 * (window + 1) : 2;
}

double Anderson::update(std::span<double> guess, std::span<const double> response) {
  const PhaseScope scope(Phase::acceleration);
  ++updates_;
  if (method_ == Iteration::fictitious_play) {
    damping_ = 1.0 / updates_;
    return global_max(move(guess, response, {}, nullptr));
  }
  measure(guess, response);
  const std::vector<double> weights = choose_weights();
  if (weights.empty() && pairs_.size() == window_) drop_oldest();
  Pair next{.step = weights.empty() ? std::vector<double>() : empty_vector(),
            .change = empty_vector(),
            .damping = damping_};
  const double change = move(guess, response, weights, &next);
  if (pairs_.size() == window_) drop_oldest();
  pairs_.push_back(std::move(next));
  return global_max(change);
}

std::vector<double> Anderson::empty_vector() {
  std::vector<double> vector;
  if (!spare_.empty()) {
    vector = std::move(spare_.back());
    spare_.pop_back();
  }
  vector.clear();
  reserve_large(vector, size_);
  return vector;
}

void Anderson::measure(std::span<const double> guess, std::span<const double> response) {
  const std::size_t n = pairs_.size();
  std::vector<double> sums(3 * n + 1);
  std::array<double, piece> buffer{};
  double* residual = buffer.data();
  for_each_piece(size_, [&](std::size_t at, int count) {
    rows::combine(residual, 1, &response[at], -1, &guess[at], count);
    double* latest = n > 0 ? &pairs_.back().change[at] : nullptr;
    if (n > 0) rows::combine(latest, 1, latest, 1, residual, count);
    if (at >= active_) return;
    count = static_cast<int>(std::min<std::size_t>(count, active_ - at));
    sums[2 * n] += rows::dot(residual, residual, count);
    for (std::size_t i = 0; i < n; ++i) {
      sums[i] += rows::dot(&pairs_[i].change[at], residual, count);
      sums[n + i] += rows::dot(&pairs_[i].change[at], latest, count);
      if (!pairs_[i].is_plain())
        sums[2 * n + 1 + i] += rows::dot(&pairs_[i].step[at], residual, count);
    }
  });
  reduce(sums, {});
  norm_ = sums[2 * n];
  projections_.assign(sums.begin(), sums.begin() + static_cast<std::ptrdiff_t>(n));
  alignments_.assign(sums.end() - static_cast<std::ptrdiff_t>(n), sums.end());
  double with_own_residual = norm_;
  for (std::size_t i = n; i-- > 0;) {
    gram_[i * window_ + n - 1] = gram_[(n - 1) * window_ + i] = sums[n + i];
    with_own_residual -= projections_[i];
    if (pairs_[i].is_plain()) alignments_[i] = pairs_[i].damping * with_own_residual;
  }
}

std::vector<double> Anderson::choose_weights() {
  if (!guarded_) return least_squares();
  if (method_ != Iteration::anderson || updates_ <= plain_until_) {
    adapt_damping();
    best_norm_ = norm_;
    improved_at_ = updates_;
    return {};
  }
  const auto forget_older = [&] {
    while (pairs_.size() > kept_after_refusal) drop_oldest();
  };
  if (norm_ < progress * best_norm_) {
    best_norm_ = norm_;
    improved_at_ = updates_;
  } else if (updates_ - improved_at_ >= patience) {
    // Least squares can settle where the residual is small but not zero. Learning moves on.
    plain_sweeps_ = std::min(2 * plain_sweeps_, longest_plain_spell);
    plain_until_ = updates_ + plain_sweeps_;
    forget_older();
    return {};
  }
  std::vector<double> weights = least_squares();
  double alignment = damping_ * norm_;
  for (std::size_t i = 0; i < weights.size(); ++i) {
    alignment -= weights[i] * (alignments_[i] + damping_ * projections_[i]);
  }
  if (alignment > 0) return weights;
  // A step against the residual heads for a fixed point that learning runs away from.
  forget_older();
  return {};
}

void Anderson::adapt_damping() {
  if (pairs_.empty()) return;
  const std::size_t last = pairs_.size() - 1;
  const double change = gram_[last * window_ + last];
  if (change == 0) return;
  // The part of the last step that would have left the smallest residual, were F linear.
  const double best = 1 - projections_[last] / change;
  damping_ = std::min(1.0, damping_ * (best > 0 ? std::clamp(best, 0.25, 1.5) : 1.5));
}

std::vector<double> Anderson::least_squares() const {
  const std::size_t n = pairs_.size();
  // The newest come first, so that they are the ones kept among changes that depend on each other.
  std::vector<double> matrix(n * n);
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j < n; ++j)
      matrix[i * n + j] = gram_[(n - 1 - i) * window_ + n - 1 - j];
    matrix[i * n + i] *= 1 + regularisation;
  }
  std::vector<double> result = solve(matrix, {projections_.rbegin(), projections_.rend()});
  std::reverse(result.begin(), result.end());
  return result;
}

double Anderson::move(std::span<double> guess, std::span<const double> response,
                      const std::vector<double>& weights, Pair* record) const {
  // The residual of a plain step is the present one, less all changes since.
  std::vector<std::pair<double, const double*>> terms;
  double plain = 0;
  for (std::size_t i = 0; i < weights.size(); ++i) {
    if (pairs_[i].is_plain()) {
      plain += weights[i] * pairs_[i].damping;
    } else {
      terms.emplace_back(-weights[i], pairs_[i].step.data());
    }
    terms.emplace_back(plain - weights[i] * damping_, pairs_[i].change.data());
  }
  double largest = 0;
  std::array<std::array<double, piece>, 2> buffers{};
  double* lack = buffers[0].data();
  double* step = buffers[1].data();
  for_each_piece(size_, [&](std::size_t at, int count) {
    rows::combine(lack, 1, &guess[at], -1, &response[at], count);
    rows::combine(step, plain - damping_, lack, 0, lack, count);
    for (const auto& term : terms)
      rows::combine(step, term.first, term.second + at, 1, step, count);
    rows::combine(&guess[at], 1, step, 1, &guess[at], count);
    if (record != nullptr) record->change.insert(record->change.end(), lack, lack + count);
    if (!terms.empty()) record->step.insert(record->step.end(), step, step + count);
    if (at >= active_) return;
    largest = std::max(
        largest, rows::max_abs(step, static_cast<int>(std::min<std::size_t>(count, active_ - at))));
  });
  return largest;
}

void Anderson::drop_oldest() {
  if (!pairs_.front().is_plain()) spare_.push_back(std::move(pairs_.front().step));
  spare_.push_back(std::move(pairs_.front().change));
  pairs_.pop_front();
  for (std::size_t i = 0; i < pairs_.size(); ++i) {
    for (std::size_t j = 0; j < pairs_.size(); ++j)
      gram_[i * window_ + j] = gram_[(i + 1) * window_ + j + 1];
  }
}

void Anderson::restart() {
  while (!pairs_.empty()) drop_oldest();
}

void Anderson::forget() {
  pairs_.clear();
  spare_.clear();
}

/// The last change is minus the last residual.
std::span<double> Anderson::plain_step(std::size_t pair) {
  if (spare_.empty()) spare_.emplace_back();
  std::vector<double>& step = spare_.back();
  step.assign(size_, 0);
  for_each_piece(size_, [&](std::size_t at, int count) {
    for (std::size_t i = pair; i < pairs_.size(); ++i)
      rows::combine(&step[at], 1, &step[at], -pairs_[pair].damping, &pairs_[i].change[at], count);
  });
  return step;
}

void Anderson::archive(Archive& archive, const VectorArchive& vector) {
  archive.number("updates", updates_);
  archive.number("damping", damping_);
  archive.number("residual_norm", norm_);
  archive.number("plain_sweeps", plain_sweeps_);
  archive.number("plain_until", plain_until_);
  archive.number("best_norm", best_norm_);
  archive.number("improved_at", improved_at_);
  std::size_t count = pairs_.size();
  archive.number("pairs", count);
  std::vector<double> gram;
  for (std::size_t i = 0; i < pairs_.size(); ++i) {
    for (std::size_t j = 0; j < pairs_.size(); ++j) gram.push_back(gram_[i * window_ + j]);
  }
  archive.numbers("gram", gram);
  // A restart with less memory keeps the newest.
  const std::size_t kept = std::min(count, window_);
  const std::size_t skipped = count - kept;
  pairs_.resize(kept);
  for (std::size_t i = 0; i < kept; ++i) {
    const std::string number = std::to_string(skipped + i);
    if (archive.includes("damping" + number, pairs_[i].is_plain())) {
      archive.number("damping" + number, pairs_[i].damping);
      if (!archive.restoring()) vector("step" + number, plain_step(i));
    } else {
      pairs_[i].step.resize(size_);
      vector("step" + number, pairs_[i].step);
    }
    pairs_[i].change.resize(size_);
    vector("change" + number, pairs_[i].change);
    for (std::size_t j = 0; j < kept; ++j)
      gram_[i * window_ + j] = gram.at((skipped + i) * count + skipped + j);
  }
}

}  // namespace fpk
