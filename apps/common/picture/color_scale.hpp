// Colours for values, and their bar.
#pragma once

#include <span>

#include "canvas.hpp"

namespace picture {

struct Range {
  double low = 0;
  double high = 0;
};

// Of one value at least.
Range full_range(std::span<const double> values);

// Without a share at each end, by weight if there are weights.
Range bulk_range(std::span<const double> values, double share = 0.02, std::span<const double> weights = {});

// The first two grow steadily lighter or darker, so they also read in grey. The last is blue below zero and red above it.
enum class Palette { level, amount, sign };

class ColorScale {
public:
  // Spans the bulk of the values, and as much of the rest as leaves the bulk two thirds of the colours.
  ColorScale(Palette palette, Range bulk, Range all);

  [[nodiscard]] Color operator()(double value) const;
  [[nodiscard]] Range shown() const { return shown_; }

  // Upright, with its numbers and its label on the right. An end is pointed if there are values beyond it.
  void draw_bar(const Canvas &canvas, Place top_left, double height, const std::string &label) const;

private:
  Palette palette_;
  Range all_;
  Range shown_;
};

} // namespace picture
