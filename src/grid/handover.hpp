#pragma once

#include <map>

#include "grid/archive.hpp"

namespace fpk {

/// An archive in memory, which takes state from a grid to another partition of the same box.
class Handover final : public Archive {
 public:
  /// `to` is the block that this rank will own.
  explicit Handover(const Block& to) : to_(to) {}

  /// Ends the saving and begins the restoring, which needs the first grid no more.
  void turn() { restoring_ = true; }

  bool restoring() const override { return restoring_; }
  void numbers(const std::string& name, std::vector<double>& values) override;
  void text(const std::string& name, std::string& text) override;
  /// A march that has one keeps its blocks, so this throws.
  void trajectory(const std::string& name, const Trajectory& trajectory) override;
  /// It holds the support alone, of which a large block has little. Restoring needs zeros.
  void field(const std::string& name, Field& field) override;

 private:
  Block to_;
  bool restoring_ = false;
  std::map<std::string, std::vector<double>> numbers_;
  std::map<std::string, std::string> texts_;
};

}  // namespace fpk
