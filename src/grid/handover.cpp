#include "grid/handover.hpp"

#include <stdexcept>

#include "parallel/mail.hpp"
#include "parallel/session.hpp"

namespace fpk {

Handover::Handover(const Grid& from, const Grid& to)
    : to_(to.owned()), leaving_(pieces_of(from.owned(), to)), arriving_(pieces_of(to_, from)) {}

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
  Mail::Boxes boxes;
  Mail mail(boxes);
  for (const Piece& piece : leaving_) {
    const Block block = piece.block.intersection(support);
    if (block.empty()) continue;
    const bool stays = piece.rank == rank();
    double* out = stays ? moved.data() : mail.write(piece.rank, block.size());
    for_each_row(block, [&](const Row& row) {
      std::copy_n(field.at(row.first), row.count, out + (stays ? kept : block).offset(row.first));
    });
  }
  for (const Piece& piece : arriving_) {
    if (piece.rank != rank()) mail.expect(piece.rank, piece.block.intersection(support).size());
  }
  mail.exchange();
  for (const Piece& piece : arriving_) {
    if (piece.rank == rank()) continue;
    for_each_row(piece.block.intersection(support), [&](const Row& row) {
      std::copy_n(mail.read(piece.rank, row.count), row.count, &moved[kept.offset(row.first)]);
    });
  }
}

}  // namespace fpk
