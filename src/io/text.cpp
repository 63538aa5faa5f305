#include "io/text.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdlib>
#include <numeric>
#include <utility>

#include "parallel/error.hpp"

namespace fpk::text {
namespace {

constexpr char32_t byte_order_mark = 0xFEFF;

/// Gives the bytes of a stream, or its 16-bit units if it starts as UTF-16 does.
class Units {
 public:
  explicit Units(std::istream& stream) : buffer_(*stream.rdbuf()) {
    for (int& byte : ahead_) byte = buffer_.sbumpc();
    const auto [first, second] = ahead_;
    big_ = (first == 0xFE && second == 0xFF) || (first == 0 && second > 0);
    wide_ = big_ || (first == 0xFF && second == 0xFE) || (first > 0 && second == 0);
  }

  bool wide() const { return wide_; }

  /// Negative at the end.
  int next() {
    const int first = byte();
    if (!wide_ || first < 0) return first;
    const int second = std::max(byte(), 0);
    return big_ ? first << 8 | second : second << 8 | first;
  }

 private:
  int byte() { return used_ < 2 ? ahead_[used_++] : buffer_.sbumpc(); }

  std::streambuf& buffer_;
  std::array<int, 2> ahead_{};
  int used_ = 0;
  bool wide_ = false;
  bool big_ = false;
};

std::u32string from_utf16(const std::u32string& units) {
  std::u32string points;
  for (const char32_t unit : units) {
    if (unit >> 10 == 0x37 && !points.empty() && points.back() >> 10 == 0x36) {
      points.back() = 0x10000 + ((points.back() & 0x3FF) << 10 | (unit & 0x3FF));
    } else {
      points += unit;
    }
  }
  return points;
}

/// Bytes that are not UTF-8 are Latin-1, whose code points they are already.
std::u32string from_bytes(const std::u32string& bytes) {
  std::u32string points;
  for (std::size_t i = 0; i < bytes.size();) {
    char32_t point = bytes[i++];
    const int more = point < 0x80 ? 0 : (point < 0xE0 ? 1 : (point < 0xF0 ? 2 : 3));
    if (more > 0 && (point < 0xC2 || point > 0xF4)) return bytes;
    if (more > 0) point &= 0x3FU >> more;
    for (int k = 0; k < more; ++k, ++i) {
      if (i == bytes.size() || bytes[i] >> 6 != 2) return bytes;
      point = point << 6 | (bytes[i] & 0x3F);
    }
    points += point;
  }
  return points;
}

char32_t plain_point(char32_t point) {
  const auto among = [point](std::u32string_view kinds) {
    return kinds.find(point) != std::u32string_view::npos;
  };
  if (point < 0x80) return point;
  if (among(U"\u00A0\u2002\u2003\u2009\u202F")) return ' ';
  if (among(U"\u2010\u2011\u2013\u2212")) return '-';
  if (among(U"\u201C\u201D\u201E")) return '"';
  if (among(U"\u2018\u2019")) return '\'';
  return (point >= 0xD800 && point < 0xE000) || point > 0x10FFFF ? 0xFFFD : point;
}

std::string to_utf8(const std::u32string& points) {
  std::string text;
  for (const char32_t given : points) {
    const char32_t point = plain_point(given);
    if (point == byte_order_mark || point == 0x200B) continue;
    const int more = point < 0x80 ? 0 : (point < 0x800 ? 1 : (point < 0x10000 ? 2 : 3));
    text += static_cast<char>(more == 0 ? point : (0xFF80U >> more) | point >> (6 * more));
    for (int k = more - 1; k >= 0; --k) text += static_cast<char>(0x80 | (point >> (6 * k) & 0x3F));
  }
  return text;
}

/// Edits of single letters, with a swap of neighbours counted as one.
std::size_t distance(const std::string& one, const std::string& other) {
  std::vector<std::size_t> before(other.size() + 1);
  std::vector<std::size_t> last(before.size());
  std::vector<std::size_t> row(before.size());
  std::iota(row.begin(), row.end(), 0);
  for (std::size_t i = 1; i <= one.size(); ++i) {
    before = std::exchange(last, row);
    row[0] = i;
    for (std::size_t j = 1; j <= other.size(); ++j) {
      row[j] = std::min(
          {last[j] + 1, row[j - 1] + 1, last[j - 1] + (one[i - 1] == other[j - 1] ? 0 : 1)});
      const bool swapped =
          i > 1 && j > 1 && one[i - 1] == other[j - 2] && one[i - 2] == other[j - 1];
      if (swapped) row[j] = std::min(row[j], before[j - 2] + 1);
    }
  }
  return row.back();
}

constexpr std::size_t longest_citation = 60;

}  // namespace

void for_each_line(std::istream& stream, const std::string& source,
                   const std::function<void(const std::string&, int)>& visit) {
  Units units(stream);
  std::u32string line;
  int number = 1;
  for (int previous = 0, unit = 0; unit >= 0; previous = unit) {
    unit = units.next();
    if (unit == '\n' && previous == '\r') continue;
    if (unit < 0 || unit == '\n' || unit == '\r') {
      visit(to_utf8(units.wide() ? from_utf16(line) : from_bytes(line)), number++);
      line.clear();
    } else if (unit < ' ' && unit != '\t' && unit != '\f') {
      throw InputError(
          fmt::format("{}:{}: this is not a text file; save it as UTF-8 text", source, number));
    } else if (line.size() == longest_line) {
      throw InputError(
          fmt::format("{}:{}: the line is longer than the limit of {} characters; shorten it",
                      source, number, longest_line));
    } else {
      line += static_cast<char32_t>(unit);
    }
  }
}

std::string plain(const std::string& text) {
  std::u32string bytes;
  for (const char byte : text) bytes += static_cast<unsigned char>(byte);
  return to_utf8(from_bytes(bytes));
}

std::string trimmed(std::string_view text) {
  const std::size_t first = text.find_first_not_of(" \t\f");
  if (first == std::string_view::npos) return {};
  return std::string(text.substr(first, text.find_last_not_of(" \t\f") - first + 1));
}

std::string lowered(std::string text) {
  for (char& c : text) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return text;
}

std::string unquoted(const std::string& text) {
  const bool quoted = text.size() >= 2 && (text[0] == '"' || text[0] == '\'') &&
                      text.find(text[0], 1) == text.size() - 1;
  return quoted ? text.substr(1, text.size() - 2) : text;
}

std::string cited(const std::string& text) {
  if (text.size() <= longest_citation) return "'" + text + "'";
  std::size_t end = longest_citation;
  while (end > 0 && (text[end] & 0xC0) == 0x80) --end;  // Not within a character.
  return "'" + text.substr(0, end) + "...'";
}

std::optional<double> number(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  double value = 0;
  const auto [end, failure] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (failure == std::errc::invalid_argument || end != text.data() + text.size()) return {};
  return failure == std::errc() ? value : std::strtod(std::string(text).c_str(), nullptr);
}

std::string suggestion(const std::string& word, const std::vector<std::string>& choices) {
  constexpr std::size_t most_listed = 24;
  const std::string typed = lowered(word.substr(0, longest_citation));
  const std::string* nearest = nullptr;
  std::size_t least = 1 + std::min(typed.size() / 2, std::size_t{3});
  for (const std::string& choice : choices) {
    const std::string known = lowered(choice.substr(0, longest_citation));
    const std::size_t edits =
        typed.size() > 2 && known.starts_with(typed) ? 1 : distance(typed, known);
    if (edits >= least) continue;
    least = edits;
    nearest = &choice;
  }
  if (nearest != nullptr) return fmt::format("; did you mean {}?", *nearest);
  if (choices.empty()) return "; there is none to choose from";
  const auto listed = static_cast<std::ptrdiff_t>(std::min(choices.size(), most_listed));
  return fmt::format("; use one of {}{}",
                     fmt::join(choices.begin(), choices.begin() + listed, ", "),
                     choices.size() > most_listed ? ", ..." : "");
}

}  // namespace fpk::text
