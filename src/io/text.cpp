#include "io/text.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unicode/ucnv.h>
#include <unicode/unistr.h>

#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <numeric>
#include <utility>

#include "parallel/error.hpp"

namespace fpk::text {
namespace {

/// Gives the text of a stream in pieces, for as long as the stream is good.
void decode(std::istream& stream, const std::string& source,
            const std::function<void(std::u16string_view)>& visit) {
  constexpr int piece = 1 << 12;
  std::vector<char> bytes(piece);
  std::vector<char16_t> units(std::size_t{2} * piece);
  icu::LocalUConverterPointer converter;
  UErrorCode status = U_ZERO_ERROR;
  while (stream.good()) {
    const int count = static_cast<int>(stream.read(bytes.data(), piece).gcount());
    const char* in = bytes.data();
    if (converter.getAlias() == nullptr) {
      static_assert(U_CHARSET_IS_UTF8, "a text without a signature gets ICU's default");
      converter.adoptInstead(
          ucnv_open(ucnv_detectUnicodeSignature(in, count, nullptr, &status), &status));
    }
    char16_t* out = units.data();
    ucnv_toUnicode(converter.getAlias(), &out, out + units.size(), &in, in + count, nullptr,
                   static_cast<UBool>(stream.eof()), &status);
    if (status > U_ZERO_ERROR || stream.bad()) throw InputError(source + " cannot be read as text");
    visit({units.data(), out});
  }
}

std::string plain_utf8(std::u16string units) {
  std::erase_if(units, [](char16_t unit) { return unit == u'\uFEFF' || unit == u'\u200B'; });
  for (char16_t& unit : units) {
    if (unit < 0x80) continue;
    const auto among = [&](std::u16string_view kinds) {
      return kinds.find(unit) != std::u16string_view::npos;
    };
    if (among(u"\u00A0\u2002\u2003\u2009\u202F")) unit = ' ';
    if (among(u"\u2010\u2011\u2013\u2212")) unit = '-';
    if (among(u"\u201C\u201D\u201E")) unit = '"';
    if (among(u"\u2018\u2019")) unit = '\'';
  }
  std::string text;
  icu::UnicodeString(units.data(), static_cast<int>(units.size())).toUTF8String(text);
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
  std::u16string line;
  int number = 1;
  char16_t previous = 0;
  decode(stream, source, [&](std::u16string_view units) {
    for (const char16_t unit : units) {
      if (std::exchange(previous, unit) == '\r' && unit == '\n') continue;
      if (unit == '\n' || unit == '\r') {
        visit(plain_utf8(line), number++);
        line.clear();
      } else if (unit < ' ' && unit != '\t' && unit != '\f') {
        throw InputError(
            fmt::format("{}:{}: this is not a text file, or is UTF-16 without a byte order mark; "
                        "save it as UTF-8 text",
                        source, number));
      } else if (line.size() == longest_line) {
        throw InputError(
            fmt::format("{}:{}: the line is longer than the limit of {} characters; shorten it",
                        source, number, longest_line));
      } else {
        line += unit;
      }
    }
  });
  visit(plain_utf8(line), number);
}

std::string plain(const std::string& text) {
  const icu::UnicodeString units = icu::UnicodeString::fromUTF8(text);
  return plain_utf8({units.getBuffer(), static_cast<std::size_t>(units.length())});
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
