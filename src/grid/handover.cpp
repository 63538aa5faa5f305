#include "grid/handover.hpp"

#include <stdexcept>

namespace fpk {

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

void Handover::trajectory(const std::string& name, const Trajectory& /*trajectory*/) {
  throw std::logic_error(name + " cannot move to other blocks");
}

void Handover::field(const std::string& name, Field& field) {
  Block support = field.support();
  index(name + ".begin", support.begin);
  index(name + ".end", support.end);
  const Block kept = to_.intersection(support);
  std::vector<double>& moved = numbers_[name];
  if (restoring_) {
    for_each_row(kept, [&](const Row& row) {
      std::copy_n(&moved[kept.offset(row.first)], row.count, field.at(row.first));
    });
    field.set_support(support);
    numbers_.erase(name);
    return;
  }
  moved.resize(kept.size());
  const Grid& from = field.grid();
  const Block staying = kept.intersection(from.owned());
  for_each_row(staying, [&](const Row& row) {
    std::copy_n(field.at(row.first), row.count, &moved[kept.offset(row.first)]);
  });
  // The links of a node take as much memory as eight values, so the nodes move in so many rounds.
  constexpr int rounds = 8;
  for (int round = 0; round < rounds; ++round) {
    std::vector<Exchange::Link> links;
    const std::ptrdiff_t end = std::ssize(moved) * (round + 1) / rounds;
    for (std::ptrdiff_t place = std::ssize(moved) * round / rounds; place < end; ++place) {
      const Index node = kept.node_at(place);
      if (!staying.contains(node)) links.push_back(from.link(place, node, field.layout().margin));
    }
    Exchange(links, field.layout().size).fetch(field.data(), moved.data());
  }
}

}  // namespace fpk
