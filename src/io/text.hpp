#pragma once

#include <functional>
#include <istream>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

/// Text as people save it.
namespace fpk::text {

inline constexpr std::size_t longest_line = 100'000;

/// Calls `visit(line, number)` with each line, while the stream is good. The text is UTF-8 unless a
/// byte order mark says otherwise; other bytes become U+FFFD. Typographic spaces, minus signs and
/// quotes become plain. Throws `InputError`, naming `source`, for binary data and overlong lines.
void for_each_line(std::istream& stream, const std::string& source,
                   const std::function<void(const std::string&, int)>& visit);

/// Text without a byte order mark, as `for_each_line` would give it.
std::string plain(const std::string& text);

std::string trimmed(std::string_view text);
std::string lowered(std::string text);
/// Without one pair of quotes around all of it.
std::string unquoted(const std::string& text);
/// In quotes, and cut short if it is long, for a message.
std::string cited(const std::string& text);

/// The number that all of `text` spells, if any.
std::optional<double> number(std::string_view text);

/// "; did you mean X?" for the nearest choice if one is near, and else "; use one of ...".
std::string suggestion(const std::string& word, const std::vector<std::string>& choices);

}  // namespace fpk::text
