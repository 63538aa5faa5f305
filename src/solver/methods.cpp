#include "scheme/method.hpp"

#include "finite_volume/finite_volume.hpp"
#include "semi_lagrangian/semi_lagrangian.hpp"

namespace fpk {

std::span<const Method* const> methods() {
  static const std::array all{&markov_method(), &remap_method(), &finite_volume_method()};
  return all;
}

const Method& method_of(Scheme scheme, int order) {
  if (scheme == Scheme::remap && order == high_order_method().order_in_space())
    return high_order_method();
  for (const Method* method : methods()) {
    if (method->scheme() == scheme) return *method;
  }
  throw InputError({"", "scheme"}, "is not one of fpk::Scheme");
}

}  // namespace fpk
