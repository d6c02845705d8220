#include "import/generate.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/random.h"
#include "import/array_writer.h"

namespace cubimax {
namespace {

std::array<Index, 2> split_rows(const Generation& job) {
  return {job.samples, std::min<Index>(job.samples / 5, 10000)};
}

/// Calls `write(stream)` for each row of a split, with random numbers of that row's own.
template <class Write>
void for_each_row(const Generation& job, std::size_t split, Write write) {
  const std::array<Index, 2> rows = split_rows(job);
  for (Index row = 0; row < rows[split]; ++row) {
    write(RandomStream{job.seed, Purpose::generated_rows, 2 * row + static_cast<Index>(split)});
    if (!job.progress || (row % 1024 != 0 && row + 1 < rows[split])) continue;
    job.progress("writing", static_cast<double>((split > 0 ? rows[0] : 0) + row + 1) /
                                static_cast<double>(rows[0] + rows[1]));
  }
}

Index below(Index count, double uniform) { return static_cast<Index>(uniform * static_cast<double>(count)); }

class Painter {
 public:
  static constexpr Index kSide = 28;
  static constexpr Index kClasses = 10;
  using Image = std::array<std::uint8_t, kSide * kSide>;

  explicit Painter(std::uint64_t seed) : noise_(kNoise + kSide * kSide) {
    for (Index k = 0; k < kClasses * kStrokes; ++k)
      strokes_.push_back(stroke({seed, Purpose::generated_data, k + 1}));
    const RandomStream stream{seed, Purpose::generated_data};
    for (Index i = 0; i < std::ssize(noise_); ++i)
      noise_[i] = static_cast<std::uint8_t>(below(32, stream.uniform(i)));
  }

  Image paint(Index label, const RandomStream& random) const {
    Image image{};
    const Index stray = below(2 * kStrokes, random.uniform(1));
    const Index common = below(5, random.uniform(2)) * kCanvas + below(5, random.uniform(3));
    for (Index k = 0; k < kStrokes; ++k) {
      const Index own = k == stray ? below(kClasses, random.uniform(4)) : label;
      const Index wobble = below(9, random.uniform(5 + k));
      const std::uint8_t* canvas = &strokes_[own * kStrokes + k][common + wobble / 3 * kCanvas + wobble % 3];
      for (Index y = 0; y < kSide; ++y) {
        for (Index x = 0; x < kSide; ++x)
          image[y * kSide + x] = std::max(image[y * kSide + x], canvas[y * kCanvas + x]);
      }
    }
    const std::uint8_t* first = &noise_[below(kNoise, random.uniform(9))];
    const std::uint8_t* second = &noise_[below(kNoise, random.uniform(10))];
    for (std::size_t i = 0; i < image.size(); ++i)
      image[i] = static_cast<std::uint8_t>(image[i] + first[i] + second[i]);
    return image;
  }

 private:
  static constexpr Index kStrokes = 4;
  static constexpr Index kCanvas = kSide + 6;  // Room for the shifts
  static constexpr Index kNoise = 1 << 16;

  /// A soft line, which leaves room for the noise below 255.
  static std::vector<std::uint8_t> stroke(const RandomStream& random) {
    const double angle = std::numbers::pi * random.uniform(0);
    const double centre_x = 16.5 + 6 * random.centred(1);
    const double centre_y = 16.5 + 6 * random.centred(2);
    std::vector<std::uint8_t> canvas;
    for (Index y = 0; y < kCanvas; ++y) {
      for (Index x = 0; x < kCanvas; ++x) {
        const double dx = static_cast<double>(x) - centre_x;
        const double dy = static_cast<double>(y) - centre_y;
        const double beyond = std::max(0.0, std::abs(dx * std::cos(angle) + dy * std::sin(angle)) - 5);
        const double across = dy * std::cos(angle) - dx * std::sin(angle);
        canvas.push_back(static_cast<std::uint8_t>(192 * std::exp(-(beyond * beyond + across * across) / 2)));
      }
    }
    return canvas;
  }

  std::vector<std::vector<std::uint8_t>> strokes_;
  std::vector<std::uint8_t> noise_;
};

/// The entries of a sparse row, and its hidden score.
class SparseRow {
 public:
  SparseRow(std::uint64_t seed, const SparseShape& shape)
      : shape_(shape), weights_{seed, Purpose::generated_data} {}

  /// Calls `use(column, value)` in ascending order. Returns the score with its noise.
  template <class Use>
  double draw(const RandomStream& random, Use use) const {
    const auto count = static_cast<double>(shape_.per_row);
    const auto spare = static_cast<double>(shape_.columns - shape_.per_row + 1);
    double score = 0;
    for (Index k = 0; k < shape_.per_row; ++k) {
      // One draw from each stratum of a logarithmic scale. Adding k keeps the columns distinct.
      const double quantile = (static_cast<double>(k) + random.uniform(2 * k + 1)) / count;
      const Index column =
          std::min(k + static_cast<Index>(std::pow(spare + 1, quantile)) - 1, shape_.columns - 1);
      const auto value = static_cast<float>(0.5 + random.uniform(2 * k + 2));
      score += weights_.centred(column) * value;
      use(column, value);
    }
    return score / std::sqrt(count) + 0.25 * random.centred(0);
  }

  /// The score that a tenth of the rows pass.
  double threshold() const {
    std::vector<double> scores(1000);
    for (Index i = 0; i < std::ssize(scores); ++i) {
      scores[i] =
          draw({weights_.seed, Purpose::generated_data, i + 1}, [](Index /*column*/, float /*value*/) {});
    }
    std::ranges::sort(scores);
    return scores[900];
  }

 private:
  SparseShape shape_;
  RandomStream weights_;
};

}  // namespace

void generate_synthetic(const Generation& job) {
  const RandomStream stream{job.seed, Purpose::generated_data};
  ArrayWriter<double> writer(job.output, "/train/features", {job.samples, 2});
  for_each_step({0, job.samples}, 1 << 16, [&](Range rows) {
    for (Index row = rows.begin; row < rows.end; ++row) {
      writer.add(std::array{0.5 + stream.uniform(2 * row), 0.5 + stream.uniform(2 * row + 1)});
    }
    if (job.progress)
      job.progress("writing", static_cast<double>(rows.end) / static_cast<double>(job.samples));
  });
  writer.finish();
}

void generate_images(const Generation& job) {
  const Painter painter(job.seed);
  Classes classes;
  for (Index k = 0; k < Painter::kClasses; ++k) classes.push_back(std::to_string(k));
  for (std::size_t split = 0; split < 2 && split_rows(job)[split] > 0; ++split) {
    const std::string group = kSplitGroups[split];
    const Index rows = split_rows(job)[split];
    ArrayWriter<std::uint8_t> features(job.output, group + "/features",
                                       {rows, 1, Painter::kSide, Painter::kSide});
    features.array().set_attribute("scale", 1.0 / 255);
    auto labels = label_writer(job.output, group, rows, classes);
    for_each_row(job, split, [&](const RandomStream& random) {
      const Index label = below(Painter::kClasses, random.uniform(0));
      features.add(painter.paint(label, random));
      labels.add(static_cast<std::int32_t>(label));
    });
    features.finish();
    labels.finish();
  }
}

void generate_sparse(const Generation& job, const SparseShape& shape) {
  const SparseRow maker(job.seed, shape);
  const double threshold = maker.threshold();
  for (std::size_t split = 0; split < 2 && split_rows(job)[split] > 0; ++split) {
    const std::string group = kSplitGroups[split];
    const Index rows = split_rows(job)[split];
    SparseWriter features(job.output, group + "/features", rows, shape.columns, rows * shape.per_row,
                          ElementType::float32);
    auto labels = label_writer(job.output, group, rows, {"-1", "+1"});
    for_each_row(job, split, [&](const RandomStream& random) {
      const double score =
          maker.draw(random, [&](Index column, float value) { features.add(column, value); });
      features.end_row();
      labels.add(score > threshold ? 1 : 0);
    });
    features.finish();
    labels.finish();
  }
}

}  // namespace cubimax
