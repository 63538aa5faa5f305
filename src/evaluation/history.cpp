#include "evaluation/history.hpp"

#include <algorithm>

namespace fpk {

std::span<double> History::append(double time) {
  recycled_.resize(grid_ != nullptr ? grid_->owned().size() : 1);
  entries_.push_back({time, std::exchange(recycled_, {})});
  return entries_.back().values;
}

void History::look_up(double time, std::span<double> out) const {
  auto after = std::upper_bound(entries_.begin(), entries_.end(), time,
                                [](double when, const Entry& entry) { return when < entry.time; });
  const auto before = after == entries_.begin() ? after : after - 1;
  if (after == entries_.end()) --after;
  const double part = after == before ? 0 : (time - before->time) / (after->time - before->time);
  rows::combine(out.data(), 1 - part, before->values.data(), part, after->values.data(),
                static_cast<int>(out.size()));
}

void History::keep_only(const std::array<double, 2>& times) {
  while (entries_.size() > 1 && entries_[1].time <= times[0]) {
    recycled_ = std::move(entries_.front().values);
    entries_.pop_front();
  }
  while (entries_.size() > 2 && entries_.end()[-3].time >= times[1]) {
    recycled_ = std::move(entries_.end()[-2].values);
    entries_.erase(entries_.end() - 2);
  }
}

void History::archive(Archive& archive, const std::string& name) {
  std::vector<double> times;
  std::vector<double> numbers;
  for (const Entry& entry : entries_) {
    times.push_back(entry.time);
    if (grid_ == nullptr) numbers.push_back(entry.values[0]);
  }
  archive.numbers(name + ".times", times);
  if (grid_ == nullptr) archive.numbers(name + ".values", numbers);
  if (archive.restoring()) clear();
  for (std::size_t i = 0; i < times.size(); ++i) {
    if (archive.restoring()) append(times[i])[0] = grid_ == nullptr ? numbers.at(i) : 0;
    if (grid_ != nullptr)
      archive.trajectory(name + "." + std::to_string(i), {*grid_, entries_[i].values});
  }
}

}  // namespace fpk
