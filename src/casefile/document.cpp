#include "casefile/document.hpp"

#include <fmt/format.h>

#include <cerrno>
#include <cstring>
#include <fstream>

#include <sstream>

#include "io/text.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

/// More than any problem within the other limits has.
constexpr std::size_t most_items = 60'000;

[[noreturn]] void refuse(const std::string& origin, const std::string& why) {
  throw InputError(origin + ": " + why);
}

[[noreturn]] void refuse_twice(const std::string& name, const std::string& origin,
                               const std::string& first) {
  refuse(origin, fmt::format("{} is given twice{}; keep one", text::cited(name),
                             first == origin || !text::number(first.substr(first.rfind(':') + 1))
                                 ? ""
                                 : ", here and on line " + first.substr(first.rfind(':') + 1)));
}

/// Quotes protect a value only if they open it: an apostrophe elsewhere is just a character.
std::string without_comment(const std::string& line, const std::string& origin,
                            std::vector<std::string>& warnings) {
  std::size_t from = 0;
  const std::size_t equals = line.find_first_of("=#;");
  const bool entry = equals != std::string::npos && line[equals] == '=';
  if (const std::size_t first =
          entry ? line.find_first_not_of(" \t", equals + 1) : std::string::npos;
      first != std::string::npos && (line[first] == '"' || line[first] == '\'')) {
    from = line.find(line[first], first + 1);
    if (from == std::string::npos)
      refuse(origin, "the value opens a quote that it does not close; close it");
  }
  const std::size_t comment = line.find_first_of("#;", from);
  if (entry && comment != std::string::npos && line[comment] == ';') {
    const std::string rest = line.substr(comment + 1, line.find('#', comment) - comment - 1);
    if (rest.find_first_not_of(" \t0123456789.,;+-e])") == std::string::npos &&
        rest.find_first_of("0123456789") != std::string::npos) {
      refuse(
          origin,
          "';' starts a comment, but only numbers follow it; separate values by spaces, or start "
          "the comment with '#'");
    }
  }
  std::string kept = text::trimmed(line.substr(0, comment));
  if (!kept.empty() && comment != std::string::npos && line[comment] == ';') {
    const std::string rest =
        text::trimmed(line.substr(comment + 1, line.find('#', comment) - comment - 1));
    const std::string key = text::trimmed(rest.substr(0, rest.find('=')));
    if (key.size() < rest.size() && !key.empty() && key.find_first_of(" \t") == std::string::npos) {
      warnings.push_back(
          fmt::format("{}: ';' starts a comment, so {} is left out; give each key a line of its "
                      "own, or start the comment with '#'",
                      origin, text::cited(rest)));
    }
  }
  return kept;
}

/// A name within a key stays as it is.
std::string key_of(const std::string& given) {
  if (const std::optional<BoundKey> bound = BoundKey::parse(given)) return bound->text();
  if (given.starts_with("control.")) return given;
  const std::string key = as_key(given);
  const std::optional<TermKey> term = TermKey::parse(key, Box().names);
  const std::size_t name = key.size() - (term ? term->name.size() : 0);
  return key.substr(0, name) + given.substr(name);
}

std::string protected_value(const Entry& entry) {
  const std::string& value = entry.value;
  if (value.find_first_of("#;\"'\n\r") == std::string::npos && value == text::trimmed(value))
    return value;
  const char quote = value.find('"') == std::string::npos ? '"' : '\'';
  if (value.find_first_of({quote, '\n', '\r'}) != std::string::npos) {
    entry.refuse(
        "has a line break, or both kinds of quotes, which settings.ini cannot hold; rename it");
  }
  return quote + value + quote;
}

}  // namespace

std::string as_key(const std::string& name) {
  std::string key = text::lowered(name);
  std::ranges::replace(key, '_', '-');
  return key;
}

void Entry::refuse(const std::string& why) const {
  throw InputError(fmt::format("{}{} {}", origin.empty() ? "--" : origin + ": ", key, why));
}

const Entry* Section::find(const std::string& key) const {
  const auto found = std::find_if(entries.begin(), entries.end(),
                                  [&](const Entry& entry) { return entry.key == key; });
  return found == entries.end() ? nullptr : &*found;
}

void Section::add(const std::string& key, const std::string& value, const std::string& where) {
  const Entry entry{defines_names() ? key : key_of(key), value, where};
  if (text::trimmed(value).empty()) entry.refuse("has no value; give one, or remove the line");
  if (const Entry* known = find(entry.key)) refuse_twice(entry.key, where, known->origin);
  entries.push_back(entry);
}

void Section::set(const Entry& entry) {
  for (Entry& known : entries) {
    if (known.key != entry.key) continue;
    known = entry;
    return;
  }
  entries.push_back(entry);
}

void Section::erase(const std::string& key) {
  std::erase_if(entries, [&](const Entry& entry) {
    return entry.key == key || entry.key.starts_with(key + ".");
  });
}

Section& Document::add_section(const std::string& title, const std::string& origin) {
  const std::size_t dot = title.find_first_of(". \t");
  std::string name = dot == std::string::npos ? "" : text::trimmed(title.substr(dot));
  if (name.starts_with('.')) name = text::trimmed(name.substr(1));
  if (title.empty()) refuse(origin, "the section has no title; write one, as in [population.prey]");
  const Section section{key_of(title.substr(0, dot)), text::unquoted(name), origin, {}};
  for (const Section& known : sections) {
    if (known.kind == section.kind && known.name == section.name)
      refuse_twice("[" + section.title() + "]", origin, known.origin);
  }
  return sections.emplace_back(section);
}

Document Document::parse(std::istream& stream, const std::string& source) {
  Document document{.source = source, .top = {.origin = source}};
  std::size_t items = 0;
  text::for_each_line(stream, source, [&](const std::string& given, int number) {
    const std::string origin = fmt::format("{}:{}", source, number);
    const std::string line = without_comment(given, origin, document.warnings);
    if (line.empty()) return;
    if (++items > most_items)
      refuse(origin, fmt::format("the file passes the limit of {} keys and sections", most_items));
    if (line[0] == '[') {
      if (line.back() != ']')
        refuse(origin, "a section's line must end with ']', as in [population.prey]");
      document.add_section(text::trimmed(line.substr(1, line.size() - 2)), origin);
      return;
    }
    const std::size_t equals = line.find('=');
    if (equals == std::string::npos || equals == 0) {
      refuse(origin, text::cited(line) +
                         " is not of the form key = value; a value must fit on one line, and a "
                         "comment starts with '#'");
    }
    Section& section = document.sections.empty() ? document.top : document.sections.back();
    section.add(text::trimmed(line.substr(0, equals)),
                text::unquoted(text::trimmed(line.substr(equals + 1))), origin);
  });
  return document;
}

Document Document::load(const std::filesystem::path& path) {
  std::string content;
  on_root([&] {
    std::error_code absent;
    if (std::filesystem::is_directory(path, absent)) {
      throw InputError(path.string() + " is a folder; name a file in it, such as settings.ini");
    }
    std::ifstream file(path, std::ios::binary);
    if (!file)
      throw InputError(
          fmt::format("cannot read {}: {}; check the path", path.string(), std::strerror(errno)));
    content.resize(largest_bytes + 1);
    content.resize(file.read(content.data(), std::ssize(content)).gcount());
    if (content.size() > largest_bytes) {
      throw InputError(path.string() +
                       " is larger than the limit of 1 MiB; move data to an initial-file");
    }
  });
  broadcast(content);
  std::istringstream stream(content);
  Document document = parse(stream, path.string());
  document.folder = path.parent_path();
  return document;
}

std::string Document::text() const {
  std::string text;
  const auto add = [&](const Section& section) {
    for (const Entry& entry : section.entries)
      text += fmt::format("{} = {}\n", entry.key, protected_value(entry));
  };
  add(top);
  for (const Section& section : sections) {
    text += fmt::format("\n[{}]\n", section.title());
    add(section);
  }
  return text;
}

std::string Document::locate(const Error& error) const {
  std::string origin;
  const auto consider = [&](const Place& place, const std::string& candidate) {
    if (place == error.place() || place == Place{error.place().section, ""}) origin = candidate;
  };
  for (const Entry& entry : top.entries) consider({"", entry.key}, entry.origin);
  for (const Section& section : sections) {
    consider({section.title(), ""}, section.origin);
    // The top level's domain stands for that of a population without its own.
    if (const Entry* domain = top.find("domain");
        domain != nullptr && error.place() == Place{section.title(), "domain"})
      origin = domain->origin;
    for (const Entry& entry : section.entries) consider({section.title(), entry.key}, entry.origin);
  }
  return origin.empty() ? error.what() : origin + ": " + error.what();
}

}  // namespace fpk
