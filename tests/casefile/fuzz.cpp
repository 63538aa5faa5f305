// A libFuzzer target for the readers of case files and CSV tables. Only `InputError` may escape.
#include <sstream>

#include "casefile/case.hpp"
#include "cli/run_options.hpp"
#include "io/tables.hpp"

namespace {

void read_case(const std::string& text) {
  std::istringstream stream(text);
  fpk::Document document = fpk::Document::parse(stream, "fuzz.ini");
  for (fpk::Section& section : document.sections) section.erase("initial-file");  // Open no files.
  const fpk::Case built(document, {}, fpk::run_options::keys());
  fpk::Settings settings;
  fpk::run_options::read(document.top, built.scope, settings);
  fpk::run_options::read_output(document, "fuzz");
  for (const fpk::Term& term : all_terms(built.problem)) {
    const std::array<double, 3> row{-1, 0, 2.5};
    const std::vector<const double*> inputs(term.coefficient->inputs().size(), row.data());
    std::array<double, 3> out{};
    term.coefficient->evaluate(inputs.data(), out.data(), 3);
  }
}

void read_table(const std::string& text, int dimension) {
  const auto open = [text] { return std::make_unique<std::istringstream>(text); };
  const fpk::Table table =
      fpk::table_of(fpk::csv_array(open, "fuzz.csv", fpk::Box::cube(dimension, 0, 1, 0.5)),
                    fpk::Box::cube(dimension, 0, 1, 0.25));
  table.read({0, 0, 0}, {static_cast<int>(table.edges[0].size()) - 1, 1, 1, 1, 1, 1});
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer fixes the name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  const std::string text(data, size);
  for (int reader = 0; reader <= 3; ++reader) {
    try {
      reader == 0 ? read_case(text) : read_table(text, reader);
    } catch (const fpk::InputError&) {
      continue;
    }
  }
  return 0;
}
