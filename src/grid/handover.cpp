#include "grid/handover.hpp"

#include "grid/resample.hpp"

namespace fpk {

Handover::Handover(const Grid& from, const Grid& to)
    : block_size_(to.owned().size()), exchange_(window_exchange(from, to.owned())) {}

void Handover::numbers(const std::string& name, std::vector<double>& values) {
  if (restoring()) {
    values = numbers_.at(name);
  } else {
    numbers_[name] = values;
  }
}

void Handover::text(const std::string& name, std::string& text) {
  if (restoring()) {
    text = texts_.at(name);
  } else {
    texts_[name] = text;
  }
}

void Handover::trajectory(const std::string& name, const Trajectory& trajectory) {
  if (!exchange_) {
    std::ranges::copy(numbers_.extract(name).mapped(), trajectory.values().begin());
    return;
  }
  std::vector<double>& moved = numbers_[name];
  moved.resize(trajectory.levels() * block_size_);
  Field staged(trajectory.grid());
  for (std::size_t level = 0; level < trajectory.levels(); ++level) {
    staged.load(trajectory.level(level));
    exchange_->fetch(staged.data(), &moved[level * block_size_]);
  }
}

}  // namespace fpk
