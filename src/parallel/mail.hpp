#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <vector>

#include "parallel/lockers.hpp"

namespace fpk {

/// A round of messages between ranks that know what to expect of each other. All that one rank has
/// for another goes in one message, or within a node through one of the `Lockers`.
class Mail {
 public:
  /// What goes to one rank and comes from it.
  struct Box {
    int rank = 0;
    Lockers::Message out;
    std::vector<double> in;
    std::optional<int> in_locker;  ///< If there is one, it stands in for `in`.
    std::size_t written = 0;
    std::size_t room = 0;
    std::size_t expected = 0;
    std::size_t taken = 0;
  };
  using Boxes = std::vector<Box>;

  /// `boxes` keep their buffers from one round to the next.
  explicit Mail(Boxes& boxes) : boxes_(boxes) {}
  ~Mail();
  Mail(const Mail&) = delete;
  Mail& operator=(const Mail&) = delete;

  /// Room for more values to a rank, which may be this one. It is valid until the next call.
  /// `spare` more are set aside, so that a longer message in a later round allocates nothing.
  double* write(int rank, std::size_t count, std::size_t spare = 0);
  /// Says that a rank has written up to that many more values to this one.
  void expect(int rank, std::size_t count);

  /// Sends all, and waits for all that is expected. Only ranks with mail for each other take part.
  /// If any is on its way, `meanwhile` runs before the wait. It must make no collective call.
  void exchange(const std::function<void()>& meanwhile = {});

  /// The next values from a rank, in the order in which it wrote them. They last as long as the
  /// round.
  const double* read(int rank, std::size_t count);

 private:
  Box& box_of(int rank);

  Boxes& boxes_;
  std::size_t used_ = 0;
};

}  // namespace fpk
