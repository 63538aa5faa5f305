#pragma once

#include <map>

#include "grid/archive.hpp"

namespace fpk {

/// An archive in memory, which takes state from a grid to another partition of the same box.
class Handover final : public Archive {
 public:
  /// Collective.
  Handover(const Grid& from, const Grid& to);

  /// Ends the saving and begins the restoring, which needs the first grid no more.
  void turn() { exchange_.reset(); }

  bool restoring() const override { return !exchange_; }
  void numbers(const std::string& name, std::vector<double>& values) override;
  void text(const std::string& name, std::string& text) override;
  void trajectory(const std::string& name, const Trajectory& trajectory) override;

 private:
  std::size_t block_size_;
  std::optional<Exchange> exchange_;
  std::map<std::string, std::vector<double>> numbers_;
  std::map<std::string, std::string> texts_;
};

}  // namespace fpk
