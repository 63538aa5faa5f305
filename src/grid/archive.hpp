#pragma once

#include <string>
#include <vector>

#include "grid/trajectory.hpp"

namespace fpk {

/// Saves named state, or restores it on any number of ranks. An object lists its state once, in a
/// function that serves both ways. Every call is collective.
class Archive {
 public:
  virtual ~Archive() = default;

  virtual bool restoring() const = 0;

  /// For state that is there only at times: whether it is `present` when saving, and whether an
  /// entry of that name was saved when restoring.
  bool includes(const std::string& name, bool present) const {
    return restoring() ? holds(name) : present;
  }
  virtual bool holds(const std::string& /*name*/) const { return true; }

  /// Numbers that all ranks hold alike. Restoring resizes the vector.
  virtual void numbers(const std::string& name, std::vector<double>& values) = 0;
  virtual void text(const std::string& name, std::string& text) = 0;
  virtual void trajectory(const std::string& name, const Trajectory& trajectory) = 0;

  template <class Number>
  void number(const std::string& name, Number& value) {
    std::vector<double> values{static_cast<double>(value)};
    numbers(name, values);
    value = static_cast<Number>(values.at(0));
  }

  void texts(const std::string& name, std::vector<std::string>& texts) {
    std::size_t count = texts.size();
    number(name, count);
    texts.resize(count);
    for (std::size_t i = 0; i < count; ++i) text(name + "." + std::to_string(i), texts[i]);
  }

  /// Axes that were not saved stay as they are.
  void index(const std::string& name, Index& index) {
    std::vector<double> values(index.begin(), index.end());
    numbers(name, values);
    for (std::size_t a = 0; a < values.size(); ++a) index.at(a) = static_cast<int>(values[a]);
  }

  virtual void field(const std::string& name, Field& field) {
    std::vector<double> values(field.grid().owned().size());
    field.store(values);
    trajectory(name, {field.grid(), values});
    Block support = field.support();
    index(name + ".begin", support.begin);
    index(name + ".end", support.end);
    if (restoring()) field.load(values);
    field.set_support(support);
  }
};

/// A part of an archive, whose names all start alike.
class SubArchive : public Archive {
 public:
  SubArchive(Archive& whole, std::string prefix) : whole_(whole), prefix_(std::move(prefix)) {}

  bool restoring() const override { return whole_.restoring(); }
  bool holds(const std::string& name) const override { return whole_.holds(prefix_ + name); }
  void numbers(const std::string& name, std::vector<double>& values) override {
    whole_.numbers(prefix_ + name, values);
  }
  void text(const std::string& name, std::string& text) override {
    whole_.text(prefix_ + name, text);
  }
  void trajectory(const std::string& name, const Trajectory& trajectory) override {
    whole_.trajectory(prefix_ + name, trajectory);
  }

 private:
  Archive& whole_;
  std::string prefix_;
};

}  // namespace fpk
