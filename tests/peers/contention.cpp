// Tiles that contend for ADCs and pulse generators while their cells are read and pulsed in rounds.
// It follows the rules in docs/evidence/oracles.md, on sc_fifo, sc_event and blocking threads.
//
// Reads the hardware and the work from standard input. Prints "name begin_ps end_ps" for each
// piece of work that a block does.

#include <algorithm>
#include <deque>
#include <iostream>
#include <map>
#include <string>
#include <vector>

#define SC_INCLUDE_DYNAMIC_PROCESSES
#include <systemc>

using namespace sc_core;
using std::string;
using std::vector;
using Fifo = sc_fifo<int>;  // A token is the number of its round.

struct Timing {
  long depth, command, cycle, lanes, dac, read, conversion, columns_per_adc, setup, up, down;
} timing;

struct Share {  // One tile's part in one round.
  long rows, ups, downs;
  long slots() const { return ups + downs; }
  long pulse_time() const { return ups * timing.up + downs * timing.down; }
};

struct Round {
  long cells, vectors;
  vector<Share> shares;
};

void work(const string& name, long picoseconds) {
  auto begin = sc_time_stamp().value();
  wait(sc_time::from_value(picoseconds));
  std::cout << name << ' ' << begin << ' ' << sc_time_stamp().value() << '\n';
}

void await_all(const vector<Fifo*>& fifos) {
  for (auto fifo : fifos)
    while (!fifo->num_available()) wait(fifo->data_written_event());
}

void join(const vector<Fifo*>& fifos) {
  await_all(fifos);
  for (auto fifo : fifos) fifo->read();
}

void broadcast(const vector<Fifo*>& fifos, int token) {
  for (auto fifo : fifos)
    while (!fifo->num_free()) wait(fifo->data_read_event());
  for (auto fifo : fifos) fifo->write(token);
}

// sc_mutex does not promise an order, so this one hands out tickets.
class TicketLock {
  long issued = 0, serving = 0;
  sc_event released;

 public:
  void lock() {
    for (long ticket = issued++; ticket != serving;) wait(released);
  }
  void unlock() {
    ++serving;
    released.notify(SC_ZERO_TIME);
  }
};

std::map<string, TicketLock> locks;

struct Tile {
  long cols;
  string adc, generator;
  Fifo selected{int(timing.depth)}, driven{int(timing.depth)}, sensed{int(timing.depth)};
  Fifo pulsed{int(timing.depth)}, written{int(timing.depth)};
};

struct Layer : sc_module {
  string index;
  std::deque<Tile> tiles;
  vector<Round> rounds;
  Fifo command;
  std::map<string, Fifo*> readings, lists;  // By ADC, and by pulse generator.

  Layer(sc_module_name name, int number) : sc_module(name), index(std::to_string(number)) {
    size_t tile_count, round_count;
    std::cin >> tile_count >> round_count;
    for (size_t t = 0; t < tile_count; ++t) {
      Tile& tile = tiles.emplace_back();
      std::cin >> tile.cols >> tile.adc >> tile.generator;
      sc_spawn([this, t] { dac(t); });
      sc_spawn([this, t] { reads(t); });
      sc_spawn([this, t] { writes(t); });
      if (!readings.count(tile.adc)) {
        readings[tile.adc] = new Fifo(timing.depth);
        sc_spawn([this, name = tile.adc] { adc(name); });
      }
      if (!lists.count(tile.generator)) {
        lists[tile.generator] = new Fifo(timing.depth);
        sc_spawn([this, name = tile.generator] { generator(name); });
      }
    }
    rounds.resize(round_count);
    for (Round& round : rounds) {
      std::cin >> round.cells;
      round.shares.resize(tile_count);
      for (Share& share : round.shares) {
        std::cin >> share.rows >> share.ups >> share.downs;
        round.vectors = std::max(round.vectors, share.rows);
      }
    }
    sc_spawn([this] { programmer(); });
    sc_spawn([this] { sense(); });
  }

  string label(const string& kind, size_t tile) {
    return kind + '[' + index + ',' + std::to_string(tile) + ']';
  }

  // One FIFO, without repeats, for each tile that `pick` gives one for.
  template <class Pick>
  vector<Fifo*> each(const Round& round, Pick pick) {
    vector<Fifo*> fifos;
    for (size_t t = 0; t < tiles.size(); ++t) {
      Fifo* fifo = pick(tiles[t], round.shares[t]);
      if (fifo && !std::count(fifos.begin(), fifos.end(), fifo)) fifos.push_back(fifo);
    }
    return fifos;
  }

  void programmer() {
    string name = "programmer[" + index + ']';
    command.read();
    work(name, timing.cycle);
    for (size_t r = 0; r < rounds.size(); ++r) {
      auto dacs = each(rounds[r], [](Tile& t, Share s) { return s.rows ? &t.selected : nullptr; });
      for (long v = 0; v < rounds[r].vectors; ++v) {
        work(name, timing.cycle);
        broadcast(dacs, r);
      }
      auto ack = [](Tile& t, Share s) { return s.slots() ? &t.written : nullptr; };
      auto acks = each(rounds[r], ack);
      if (acks.empty()) return;
      join(acks);
      work(name, timing.cycle);
    }
    work(name, timing.cycle);  // The reply to the controller.
  }

  void sense() {
    string name = "programmer[" + index + "].sense";
    for (size_t r = 0; r < rounds.size(); ++r) {
      const Round& round = rounds[r];
      auto adcs = each(round, [&](Tile& t, Share s) { return s.rows ? readings[t.adc] : nullptr; });
      long width = round.vectors * timing.lanes;
      for (long v = 0; v < round.vectors; ++v) {
        join(adcs);
        work(name, (round.cells + width - 1) / width * timing.cycle);
      }
      work(name, timing.cycle);
      auto list = [&](Tile& t, Share s) { return s.slots() ? lists[t.generator] : nullptr; };
      broadcast(each(round, list), r);
    }
  }

  void relay(const string& name, Fifo& in, long picoseconds, Fifo& out) {
    for (;;) {
      int token = in.read();
      work(name, picoseconds);
      out.write(token);
    }
  }

  void dac(size_t t) { relay(label("dac", t), tiles[t].selected, timing.dac, tiles[t].driven); }

  void reads(size_t t) { relay(label("tile", t), tiles[t].driven, timing.read, tiles[t].sensed); }

  void writes(size_t t) {
    for (;;) {
      int r = tiles[t].pulsed.read();
      work(label("tile", t), rounds[r].shares[t].pulse_time());
      tiles[t].written.write(r);
    }
  }

  void adc(const string& name) {
    for (size_t r = 0; r < rounds.size(); ++r) {
      long conversions = 0;
      auto inputs = each(rounds[r], [&](Tile& t, Share s) -> Fifo* {
        if (t.adc != name || !s.rows) return nullptr;
        conversions += std::min(t.cols, timing.columns_per_adc);
        return &t.sensed;
      });
      if (inputs.empty()) continue;
      await_all(inputs);
      locks[name].lock();
      for (long v = 0; v < rounds[r].vectors; ++v) {
        join(inputs);
        work(name, conversions * timing.conversion);
        readings[name]->write(r);
      }
      locks[name].unlock();
    }
  }

  void generator(const string& name) {
    for (;;) {
      await_all({lists[name]});
      locks[name].lock();
      int r = lists[name]->read();
      auto begin = sc_time_stamp().value();
      for (size_t t = 0; t < tiles.size(); ++t) {
        Share share = rounds[r].shares[t];
        if (tiles[t].generator != name || !share.slots()) continue;
        wait(sc_time::from_value(share.slots() * timing.setup));
        tiles[t].pulsed.write(r);
        wait(sc_time::from_value(share.pulse_time()));
      }
      std::cout << name << ' ' << begin << ' ' << sc_time_stamp().value() << '\n';
      locks[name].unlock();
    }
  }
};

int sc_main(int, char*[]) {
  sc_set_time_resolution(1, SC_PS);
  Timing& t = timing;
  int layer_count;
  std::cin >> t.depth >> t.command >> t.cycle >> t.lanes >> t.dac >> t.read >> t.conversion >>
      t.columns_per_adc >> t.setup >> t.up >> t.down >> layer_count;
  vector<Layer*> layers;
  for (int i = 0; i < layer_count; ++i) layers.push_back(new Layer(sc_gen_unique_name("layer"), i));
  sc_spawn([&] {
    for (Layer* layer : layers) {
      work("controller", t.command);
      layer->command.write(0);
    }
  });
  sc_start();
  return 0;
}
