// The loops that the matrix tests do not reach, at lengths around every vector width.
#include "kernels/kernels.hpp"

#include "check.hpp"

namespace fpa::test {
namespace {

template <class Value>
void check_gram(void (*gram)(const Lines<Value>&, const Lines<Value>&, double*, Index)) {
  for (const Index length : {1, 7, 16, 33, 600}) {
    for (const Index count : {1, 5, 13}) {
      const auto x = random_values<Value>(count * length, 1);
      const auto y = random_values<Value>(7 * length, 2);
      std::vector<double> out(count * 8, 1.0);
      std::vector<double> expected = out;
      gram({x.data(), length, count, length}, {y.data(), length, 7, length}, out.data(), 8);
      for (Index i = 0; i < count; ++i) {
        for (Index k = 0; k < 7 * length; ++k)
          expected[i * 8 + k / length] += x[i * length + k % length] * y[k];
      }
      check_near(out, expected, 1e-5);
    }
  }
}

TEST(gram_adds_every_product_of_two_lines) {
  check_gram(kernels().gram64);
  check_gram(kernels().gram32);
}

template <class Stored, class Real>
void check_pack(const PackKernels<Stored, Real>& loops) {
  for (Index length = kPackPadding; length <= 9 * kPackPadding; length += kPackPadding) {
    std::vector<Stored> a;
    for (const double value : random_values(length, 1)) a.push_back(static_cast<Stored>(16 * value));
    const auto v = random_values<Real>(length, 2);
    std::vector<Real> sum = v;
    loops.add(a.data(), 0.5, sum.data(), length);
    double dot = 0;
    for (Index i = 0; i < length; ++i) {
      dot += a[i] * v[i];
      check_near(sum[i], v[i] + 0.5 * a[i], 1e-7);
    }
    check_near(loops.dot(a.data(), v.data(), length), dot, 1e-5);

    const std::vector<Stored> next(a.rbegin(), a.rend());
    for (const Real factor : {0.0F, 0.5F}) {
      std::vector<Real> fused = v;
      const auto& expected = factor == 0 ? v : sum;
      check_near(loops.add_then_dot(a.data(), factor, fused.data(), length, next.data(), a.data()),
                 loops.dot(next.data(), expected.data(), length), 1e-5);
      for (Index i = 0; i < length; ++i) check_near(fused[i], expected[i], 1e-7);
    }

    constexpr Index kCount = 9;
    const auto many = random_values<Real>(kCount * length, 3);
    const std::vector<double> factors = random_values(kCount, 4);
    std::vector<Real> added = many;
    std::vector<double> dots(kCount);
    loops.dot_each(a.data(), many.data(), length, kCount, dots.data());
    loops.add_each(a.data(), factors.data(), 0.5, added.data(), length, kCount);
    for (Index k = 0; k < kCount; ++k) {
      check_near(dots[k], loops.dot(a.data(), &many[k * length], length), 1e-5);
      for (Index i = 0; i < length; ++i)
        check_near(added[k * length + i], many[k * length + i] + 0.5 * factors[k] * a[i], 1e-6);
    }
  }
}

TEST(packed_columns_multiply_and_add_in_each_precision) {
  check_pack(kernels().pack16);
  check_pack(kernels().pack32);
  check_pack(kernels().pack64);
}

TEST(a_narrowed_column_widens_to_within_half_a_level) {
  constexpr Index kLength = 3 * kPackPadding;
  const std::vector<double> a = random_values(kLength, 1);
  const std::vector<double> w = random_values(kLength, 2);
  std::vector<std::int16_t> levels(kLength);
  std::vector<float> back(kLength);
  const auto [scale, square] = kernels().narrow(a.data(), kLength, 0.25, w.data(), levels.data());
  kernels().widen(levels.data(), kLength, back.data());
  double expected = 0;
  for (Index i = 0; i < kLength; ++i) {
    check_near(back[i] / scale, (a[i] - 0.25) * w[i], 2e-5);
    expected += std::pow((a[i] - 0.25) * w[i], 2);
  }
  check_near(square, expected, 1e-14);
}

TEST(select_lists_the_positive_sums_and_may_stop_past_its_limit) {
  constexpr Index kLength = 101;
  const std::vector<double> v = random_values(kLength, 1);
  const std::vector<double> a = random_values(kLength, 2);
  const std::vector<double> b = random_values(kLength, 3);
  std::vector<double> expected;
  for (Index i = 0; i < kLength; ++i) {
    if (v[i] + 2 * a[i] - b[i] > 0) expected.push_back(static_cast<double>(i));
  }
  std::vector<Index> out(kLength + kPackPadding);
  out.resize(kernels().select(v.data(), 2, a.data(), -1, b.data(), 0, kLength, kLength, out.data()));
  check_near(std::vector<double>(out.begin(), out.end()), expected, 0);
  std::vector<Index> few(3 + kPackPadding);
  check_near(kernels().select(v.data(), 2, a.data(), -1, b.data(), 0, kLength, 3, few.data()) > 3, 1, 0);
}

TEST(integer_dots_are_exact_at_the_largest_values) {
  constexpr Index kLength = 130 * kPackPadding;
  constexpr Index kCount = 11;
  const std::vector<std::int8_t> a(kCount * kLength, -127);
  const std::vector<std::int16_t> v(kLength, 32767);
  std::vector<double> out(kCount);
  kernels().integer_dots({a.data(), kLength, kCount, kLength}, v.data(), out.data());
  check_near(out, std::vector<double>(kCount, -127.0 * 32767 * kLength), 0);
}

}  // namespace
}  // namespace fpa::test
