#include "cli/flags.hpp"

#include <fmt/format.h>

#include <boost/program_options.hpp>
#include <cctype>
#include <sstream>

#include "io/summary.hpp"
#include "io/text.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

namespace po = boost::program_options;
using Words = std::vector<std::string>;

constexpr unsigned help_width = 100;

const Flag* find_flag(const Usage& usage, const std::string& name) {
  for (const FlagGroup& group : usage.groups) {
    for (const Flag& flag : group.flags) {
      const bool is_open = flag.name.ends_with('*');
      if (is_open ? name.starts_with(flag.name.substr(0, flag.name.size() - 1)) : flag.name == name)
        return &flag;
    }
  }
  return nullptr;
}

struct SortedWords {
  Words own;
  Words petsc;
};

/// Sets PETSc's options apart, and joins the numbers of a list into one word.
SortedWords sort_words(const Words& words, const Usage& usage) {
  SortedWords sorted;
  for (std::size_t i = 1; i < words.size(); ++i) {
    const std::string& word = words[i];
    const auto next_is = [&](auto test) { return i + 1 < words.size() && test(words[i + 1]); };
    const bool single_dash =
        word.size() > 2 && word[0] == '-' && std::isalpha(static_cast<unsigned char>(word[1])) != 0;
    if (single_dash && word != "-help") {
      sorted.petsc.push_back(word);
      const auto is_value = [](const std::string& next) {
        return text::number(next) ||
               (!next.starts_with('-') && !text::lowered(next).ends_with(".ini"));
      };
      if (next_is(is_value)) sorted.petsc.push_back(words[++i]);
      continue;
    }
    sorted.own.push_back(word == "-h" || word == "-help" ? "--help" : word);
    const Flag* flag = word.starts_with("--") ? find_flag(usage, word.substr(2)) : nullptr;
    if (flag == nullptr || flag->kind == Flag::Kind::toggle) continue;
    const auto is_truth = [](const std::string& next) {
      return !next.starts_with('-') && next.find_first_of("./") == std::string::npos;
    };
    if (flag->kind == Flag::Kind::boolean && !next_is(is_truth)) {
      sorted.own.back() += "=true";
      continue;
    }
    if (!next_is([](const std::string& next) { return !next.starts_with("--"); })) {
      sorted.own.back() += "=";  // Boost would take the next flag for the value.
      continue;
    }
    sorted.own.push_back(words[++i]);
    const auto is_number = [](const std::string& next) {
      return text::number(next.substr(0, next.find(','))).has_value();
    };
    while (flag->kind == Flag::Kind::list && next_is(is_number))
      sorted.own.back() += " " + words[++i];
  }
  return sorted;
}

po::options_description describe(const Usage& usage, bool with_hidden) {
  po::options_description all(help_width);
  for (const FlagGroup& group : usage.groups) {
    po::options_description part(group.title, help_width, help_width / 2);
    for (const Flag& flag : group.flags) {
      if (flag.help.empty() && !with_hidden) continue;
      if (flag.kind == Flag::Kind::toggle) {
        part.add_options()(flag.name.c_str(), flag.help.c_str());
      } else {
        part.add_options()(flag.name.c_str(),
                           po::value<std::string>()->value_name(flag.placeholder),
                           flag.help.c_str());
      }
    }
    if (!part.options().empty()) all.add(part);
  }
  return all;
}

CommandLine parse(const Words& words, const SortedWords& sorted, const Usage& usage) {
  for (const std::string& word : sorted.petsc) {
    if (!word.starts_with('-')) continue;
    std::string name = word.substr(1, word.find('=') - 1);
    if (find_flag(usage, name) == nullptr) std::replace(name.begin(), name.end(), '_', '-');
    if (find_flag(usage, name) == nullptr) continue;
    throw InputError(
        fmt::format("{} has one dash, which would pass it to PETSc; write --{}", word, name));
  }
  const po::options_description known = describe(usage, true);
  CommandLine line{.words = words};
  try {
    using namespace po::command_line_style;
    const po::parsed_options parsed = po::command_line_parser(sorted.own)
                                          .options(known)
                                          .style(allow_long | long_allow_adjacent | long_allow_next)
                                          .run();
    for (const po::option& option : parsed.options) {
      const std::string value = option.value.empty() ? "true" : option.value[0];
      if (option.position_key >= 0) {
        if (usage.operand.empty() || !line.operand.empty()) {
          throw InputError(fmt::format(
              "{} is not expected here; a value follows its flag, and --help lists the flags",
              text::cited(value)));
        }
        line.operand = value;
        continue;
      }
      const Entry entry{option.string_key, value, ""};
      if (value.empty()) entry.refuse("needs a value; see --help");
      if (line.flags.find(entry.key) != nullptr &&
          find_flag(usage, entry.key)->kind != Flag::Kind::repeated) {
        entry.refuse("is given twice; keep one");
      }
      line.flags.entries.push_back(entry);
    }
  } catch (const po::unknown_option& error) {
    Words names;
    for (const auto& option : known.options()) names.push_back("--" + option->long_name());
    const std::string typed = error.get_option_name().substr(0, error.get_option_name().find('='));
    const std::string advice = text::suggestion(typed, names);
    throw InputError(typed + " is not a flag" +
                     (advice.ends_with('?') ? advice : "; --help lists them"));
  } catch (const po::invalid_command_line_syntax& error) {
    const bool extra = error.kind() == po::invalid_syntax::extra_parameter;
    throw InputError(fmt::format("{} {}; see --help", error.tokens(),
                                 extra ? "takes no value" : "needs a value"));
  } catch (const po::error& error) {
    throw InputError(fmt::format("{}; see --help", error.what()));
  }
  return line;
}

std::string help_text(const Usage& usage) {
  std::ostringstream text;
  text << "Usage: [mpirun -n RANKS] " << usage.program << (usage.operand.empty() ? "" : " ")
       << usage.operand << " [flags]\n\n"
       << usage.description << "\n"
       << describe(usage, false)
       << "\nSingle-dash options, such as -log_view, go to PETSc. --version prints the version.\n"
          "Exit codes: 0 finished, 1 failed, 2 bad input, 3 not converged or not accurate, 4 "
          "stopped at a "
          "checkpoint.\n";
  return text.str();
}

}  // namespace

int run_command(int argc, char** argv, const Usage& usage,
                const std::function<ExitCode(const CommandLine&)>& body) {
  const Words words(argv, argv + argc);
  const SortedWords sorted = sort_words(words, usage);
  const auto given = [&](const char* word) {
    return std::count(sorted.own.begin(), sorted.own.end(), word) > 0;
  };
  const Session session(usage.program, sorted.petsc);
  return session.run([&] {
    if (!given("--help") && !given("--version")) return body(parse(words, sorted, usage));
    if (is_root()) fmt::print("{}", given("--help") ? help_text(usage) : version_text() + "\n");
    return ExitCode::finished;
  });
}

}  // namespace fpk
