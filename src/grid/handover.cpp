#include "grid/handover.hpp"

#include "parallel/mail.hpp"
#include "parallel/session.hpp"

namespace fpk {

Handover::Handover(const Grid& from, const Grid& to)
    : from_(from.owned()),
      to_(to.owned()),
      leaving_(pieces_of(from_, to)),
      arriving_(pieces_of(to_, from)) {}

std::vector<Handover::Piece> Handover::pieces_of(const Block& block, const Grid& other) {
  std::vector<Piece> pieces;
  Block piece;
  for (Index at = block.begin; at[2] < block.end[2]; at[2] = piece.end[2]) {
    for (at[1] = block.begin[1]; at[1] < block.end[1]; at[1] = piece.end[1]) {
      for (at[0] = block.begin[0]; at[0] < block.end[0]; at[0] = piece.end[0]) {
        const auto [owner, owned] = other.owner(at);
        piece = pieces.emplace_back(Piece{owner, owned.intersection(block)}).block;
      }
    }
  }
  return pieces;
}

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
  if (restoring_) {
    std::ranges::copy(numbers_.extract(name).mapped(), trajectory.values().begin());
    return;
  }
  std::vector<double>& moved = numbers_[name];
  moved.resize(trajectory.levels() * to_.size());
  Mail::Boxes boxes;
  for (std::size_t level = 0; level < trajectory.levels(); ++level) {
    const double* in = trajectory.level(level).data();
    double* out = &moved[level * to_.size()];
    Mail mail(boxes);
    for (const Piece& piece : leaving_) {
      for_each_row(piece.block, [&](const Row& row) {
        std::copy_n(
            in + from_.offset(row.first), row.count,
            piece.rank == rank() ? out + to_.offset(row.first) : mail.write(piece.rank, row.count));
      });
    }
    for (const Piece& piece : arriving_) {
      if (piece.rank != rank()) mail.expect(piece.rank, piece.block.size());
    }
    mail.exchange();
    for (const Piece& piece : arriving_) {
      if (piece.rank == rank()) continue;
      for_each_row(piece.block, [&](const Row& row) {
        std::copy_n(mail.read(piece.rank, row.count), row.count, out + to_.offset(row.first));
      });
    }
  }
}

}  // namespace fpk
