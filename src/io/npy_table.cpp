#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <fstream>
#include <map>
#include <numeric>
#include <regex>

#include "grid/geometry.hpp"
#include "io/tables.hpp"
#include "io/text.hpp"
#include "parallel/error.hpp"

namespace fpk {
namespace {

constexpr std::size_t longest_header = 2048;

template <class Number>
double decoded(const char* bytes) {
  Number number{};
  std::memcpy(&number, bytes, sizeof(Number));
  return static_cast<double>(number);
}

const std::map<std::string, double (*)(const char*)> decoders{
    {"f8", decoded<double>},        {"f4", decoded<float>},         {"i8", decoded<std::int64_t>},
    {"i4", decoded<std::int32_t>},  {"i2", decoded<std::int16_t>},  {"i1", decoded<std::int8_t>},
    {"u8", decoded<std::uint64_t>}, {"u4", decoded<std::uint32_t>}, {"u2", decoded<std::uint16_t>},
    {"u1", decoded<std::uint8_t>},  {"b1", decoded<std::uint8_t>}};

/// Where the values of a file lie, and how they are spelt.
struct Layout {
  std::vector<std::uint64_t> shape;
  std::streamoff start = 0;
  std::streamoff width = 0;
  bool swapped = false;
  bool by_columns = false;  ///< Fortran's order, in which x runs slowest.
  double (*decode)(const char*) = nullptr;
};

/// After six letters and the version come the length of the header, and then that as a Python dict.
Layout layout_of(const files::Path& path) {
  std::string head(longest_header, '\0');
  std::ifstream(path, std::ios::binary).read(head.data(), std::ssize(head));
  const int digits = head[6] == 1 ? 2 : 4;
  Layout layout;
  for (int k = digits - 1; k >= 0; --k)
    layout.start = layout.start * 256 + static_cast<unsigned char>(head[8 + k]);
  const std::string dict = head.substr(8 + digits, layout.start);
  layout.start += 8 + digits;
  std::smatch shape;
  if (!head.starts_with("\x93NUMPY") ||
      !std::regex_search(dict, shape, std::regex(R"('shape': *\(([\d, L]*)\))")))
    throw InputError(path.string() + " is not a .npy file; write it with numpy.save");
  std::smatch type;
  if (!std::regex_search(dict, type, std::regex(R"('descr': *'([<>|=])(\w+)')")) ||
      !decoders.contains(type[2]))
    throw InputError(path.string() + " does not hold plain real numbers; save array.astype(float)");
  layout.decode = decoders.at(type[2]);
  layout.width = type.str(2)[1] - '0';
  layout.swapped = type[1] == (std::endian::native == std::endian::little ? ">" : "<");
  layout.by_columns = std::regex_search(dict, std::regex("'fortran_order': *True"));
  const std::regex number(R"(\d+)");
  auto bytes = static_cast<double>(layout.width);
  for (std::sregex_iterator each(shape[1].first, shape[1].second, number), end; each != end;
       ++each) {
    const double extent = std::min(text::number(each->str()).value_or(0), 1e18);
    layout.shape.push_back(static_cast<std::uint64_t>(extent));
    bytes *= extent;
  }
  if (!(static_cast<double>(layout.start) + bytes <=
        static_cast<double>(std::filesystem::file_size(path))))
    throw InputError(path.string() + " is cut short; save it again");
  return layout;
}

std::vector<double> read_window(const files::Path& path, const Layout& layout,
                                const Block& window) {
  const int dimension = static_cast<int>(layout.shape.size());
  const int fastest = layout.by_columns ? dimension - 1 : 0;
  std::array<std::streamoff, max_axes> strides{};
  std::streamoff stride = layout.width;
  for (int k = 0; k < dimension; ++k) {
    const int a = layout.by_columns ? dimension - 1 - k : k;
    strides[a] = stride;
    stride *= static_cast<std::streamoff>(layout.shape[dimension - 1 - a]);
  }
  std::vector<double> values(window.size());
  if (values.empty()) return values;
  std::ifstream file(path, std::ios::binary);
  std::vector<char> bytes(layout.width * window.extent(fastest));
  Block firsts = window;
  firsts.end[fastest] = firsts.begin[fastest] + 1;
  for_each_node(firsts, [&](const Index& first) {
    file.seekg(std::inner_product(first.begin(), first.end(), strides.begin(),
                                  std::streamoff{layout.start}));
    if (!file.read(bytes.data(), std::ssize(bytes)))
      throw InputError(path.string() + " is cut short; save it again");
    for (int i = 0; i < window.extent(fastest); ++i) {
      char* value = &bytes[i * layout.width];
      if (layout.swapped) std::reverse(value, value + layout.width);
      values[window.offset(shifted(first, fastest, i))] = layout.decode(value);
    }
  });
  return values;
}

}  // namespace

Array npy_array(const files::Path& path) {
  const Layout layout = layout_of(path);
  return {.source = path.string(),
          .shape = layout.shape,
          .read = [path, layout](Index begin, Index end) {
            return read_window(path, layout, {begin, end});
          }};
}

}  // namespace fpk
