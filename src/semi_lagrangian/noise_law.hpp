#pragma once

#include <array>

/// What stands for a Gaussian step in `remap`: stay, or jump either way by one of two lengths.
///
/// The moments are Gaussian up to the fifth, as second order needs. One length would do for that,
/// but it leaves ripples of its own wavelength undamped, and so turns a Dirac mass into a comb. The
/// two are in the golden ratio, which keeps their harmonics furthest apart.
namespace fpk::noise_law {

/// In units of sigma sqrt(h). Their squares are 3 -+ 3 / sqrt(5).
inline constexpr std::array<double, 2> lengths{1.2877729665978108, 2.083660429748541};

/// Of a jump in one direction.
constexpr double weight(int jump) { return 1 / (4 * lengths[jump] * lengths[jump]); }

inline constexpr double stay = 1 - 2 * (weight(0) + weight(1));

}  // namespace fpk::noise_law
