#include "tree/pairs.hpp"

#include "core/threads.hpp"

namespace h2 {

namespace {

bool cuts(const Shell &shell, const Bounds &a, const Bounds &b, Real gap)
{
  if (gap > shell.outer) return false;
  Bounds both = a;
  both.include(b);
  return both.diameter() >= shell.inner;
}

void sort_pairs(const ClusterTree &tree, PerCell<Pairs> &pairs)
{
  const auto sort = [&](Index t) {
    std::ranges::sort(pairs[t], {}, &Pair::cell);
    pairs[t].shrink_to_fit();
  };
  if (tree.owned().size == 0) return;
  parallel_for(
      tree.owned().size, [&](Index i) { sort(tree.owned().first + i); }, 256);
  for (Index t = tree.cell(tree.owned().first).parent; t != none; t = tree.cell(t).parent) sort(t);
}

} // namespace

bool Admissibility::is_far(const Cell &own, const Cell &other, Real gap) const
{
  return own.bounds.diameter() <= eta * gap && !(one_set && own.positions.overlaps(other.positions)) &&
         !cuts(rough, own.bounds, other.bounds, gap);
}

const Pair *find_pair(const Pairs &pairs, Index cell)
{
  const auto place = std::ranges::lower_bound(pairs, cell, {}, &Pair::cell);
  return place != pairs.end() && place->cell == cell ? &*place : nullptr;
}

PerCell<Pairs> find_pairs(const ClusterTree &rows, const ClusterTree &cols, Cut last, const std::function<Link(Index, Index)> &judge)
{
  PerCell<Pairs> pairs(rows.partition());
  using Item = std::array<Index, 2>;
  // Adds the pairs that it gives way to. False if it must wait for the cells that it adds to `missing`.
  const auto visit = [&](Item item, std::vector<Item> &next, std::vector<Index> &missing) {
    const auto [t, s] = item;
    const Link link = judge(t, s);
    if (link == Link::dropped) return true;
    if (link == Link::split) {
      const Cell &row = rows.cell(t), &col = cols.cell(s);
      const bool row_splits = gives_way(last, row, col), col_splits = gives_way(last, col, row);
      if (col_splits && !cols.can_open(s, missing)) return false;
      for (const Index a : row_splits ? children(t, row) : std::array{t, none})
        for (const Index b : col_splits ? children(s, col) : std::array{s, none})
          if (a != none && b != none && rows.touches(a)) next.push_back({a, b});
    }
    pairs[t].push_back({s, link});
    return true;
  };

  // The descents below small owned cells share no row, so each goes to a thread.
  constexpr Index tasks_a_thread = 16; // which even out their times
  const Index small = rows.positions().size / (tasks_a_thread * thread_count());
  struct Task {
    std::vector<Item> open{};
    std::vector<Index> missing{};
  };
  const auto descend = [&](Task &task, auto &&is_set_aside) {
    std::vector<Item> stack = std::exchange(task.open, {});
    while (!stack.empty()) {
      const Item item = stack.back();
      stack.pop_back();
      if (!is_set_aside(item) && !visit(item, stack, task.missing)) task.open.push_back(item);
    }
  };
  Task top;
  std::vector<Task> tasks;
  std::map<Index, Index> task_of_row;
  const auto set_aside = [&](Item item) {
    if (!rows.owns(item[0]) || rows.cell(item[0]).positions.size > small) return false;
    const auto [place, is_new] = task_of_row.try_emplace(item[0], length(tasks));
    if (is_new) tasks.emplace_back();
    tasks[place->second].open.push_back(item);
    return true;
  };
  if (rows.touches(0)) top.open.push_back({0, 0});
  for (;;) {
    std::vector<Index> missing;
    cols.comm().together([&] {
      descend(top, set_aside);
      parallel_for(length(tasks), [&](Index i) { descend(tasks[i], [](Item) { return false; }); });
      missing = std::exchange(top.missing, {});
      for (Task &task : tasks) std::ranges::copy(std::exchange(task.missing, {}), std::back_inserter(missing));
    });
    if (cols.comm().all(missing.empty())) break;
    cols.fetch(std::move(missing));
  }
  sort_pairs(rows, pairs);
  return pairs;
}

PerCell<Pairs> transpose_pairs(const ClusterTree &rows, const ClusterTree &cols, const PerCell<Pairs> &pairs)
{
  Mail outgoing;
  for (const Index t : each(rows.owned()))
    for (const Pair &pair : pairs[t]) Packer(outgoing[cols.partition().owner(pair.cell)]).operator()(pair.cell, t, pair.mirrored_link());
  PerCell<Pairs> transposed(cols.partition());
  std::vector<Index> met;
  for (const auto &[sender, bytes] : rows.comm().deliver(std::move(outgoing)))
    for (Unpacker in(bytes); !in.done();) {
      Pair &pair = transposed[in.take<Index>()].emplace_back();
      in(pair.cell, pair.link);
      if (!rows.owns(pair.cell)) met.push_back(pair.cell);
    }
  rows.fetch(std::move(met));
  sort_pairs(cols, transposed);
  return transposed;
}

} // namespace h2
