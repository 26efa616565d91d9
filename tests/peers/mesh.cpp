// A mesh of clocked routers that move one flit a cycle, by the rules in docs/models/chip.md.
//
// Reads "width height queue router_cycles wire_cycles", and then for each packet
// "cycle source flits targets", the last as a bit mask. Prints "packet terminal cycle" at each tail.

#include <deque>
#include <iostream>
#include <map>
#include <memory>
#include <systemc>
#include <vector>

using namespace sc_core;

enum Side { HOME, NORTH, WEST, EAST, SOUTH, SIDES };  // Ties go to the earlier input.

int width, height, queue_depth, router_cycles, wire_cycles;
long undelivered = 0;

long cycle() { return sc_time_stamp() / sc_time(1, SC_NS); }

struct Flit {
  int packet, number, flits;
  unsigned long targets;
};

template <class T>
struct Wire : sc_prim_channel {  // What is written comes out so many cycles later.
  int cycles;
  std::deque<std::pair<long, T>> moving;
  explicit Wire(int cycles) : cycles(cycles) {}
  void write(T value, int extra = 0) { moving.push_back({cycle() + cycles + extra, value}); }
  bool read(T& value) {
    if (moving.empty() || moving.front().first > cycle()) return false;
    value = moving.front().second;
    moving.pop_front();
    return true;
  }
};

struct Link {
  Wire<Flit> flits;
  Wire<bool> credits;
  explicit Link(int cycles) : flits(cycles), credits(cycles) {}
};

struct Held {
  Flit head;
  int flits_in;
  long ready;
};

struct Input {
  Link* link = nullptr;
  std::deque<Held> packets;
  std::map<int, unsigned long> asks;  // The head's targets, by the outputs that have yet to begin.
  int branches = 0;
  long free = 0;
  long ready() const { return std::max(packets.front().ready, free); }
};

struct Output {
  Link* link = nullptr;
  int credits = 0;
  Input* source = nullptr;
  Flit next;
};

struct Router : sc_module {
  SC_HAS_PROCESS(Router);
  sc_in_clk clock;
  int x, y;
  Input in[SIDES];
  Output out[SIDES];

  Router(sc_module_name name, int x, int y) : sc_module(name), x(x), y(y) {
    SC_METHOD(tick);
    sensitive << clock.pos();
    dont_initialize();
  }

  Side toward(int target) const {
    int tx = target % width, ty = target / width;
    return tx > x ? EAST : tx < x ? WEST : ty > y ? SOUTH : ty < y ? NORTH : HOME;
  }

  void receive(Input& input) {
    Flit flit;
    while (input.link && input.link->flits.read(flit)) {
      if (flit.number == 0) input.packets.push_back({flit, 0, cycle() + router_cycles});
      input.packets.back().flits_in++;
      sc_assert(int(input.packets.size()) <= queue_depth);
    }
    if (input.packets.empty() || input.branches || input.ready() > cycle()) return;
    for (int target = 0; target < width * height; target++)
      if (input.packets.front().head.targets >> target & 1)
        input.asks[toward(target)] |= 1UL << target;
    input.branches = input.asks.size();
  }

  void grant(int side) {
    Output& output = out[side];
    for (bool credit; output.link->credits.read(credit);) output.credits++;
    if (output.source || (side != HOME && !output.credits)) return;
    for (Input& input : in)
      if (input.asks.count(side) && (!output.source || input.ready() < output.source->ready()))
        output.source = &input;
    if (!output.source) return;
    output.credits--;
    output.next = output.source->packets.front().head;
    output.next.targets = output.source->asks[side];
    output.source->asks.erase(side);
  }

  void send(Output& output) {
    Input& input = *output.source;
    sc_assert(output.next.number < input.packets.front().flits_in);
    output.link->flits.write(output.next);
    if (++output.next.number < output.next.flits) return;
    output.source = nullptr;
    if (--input.branches) return;
    input.packets.pop_front();
    input.free = cycle() + 1;
    input.link->credits.write(true, 1);
  }

  void tick() {
    for (Input& input : in) receive(input);
    for (int side = 0; side < SIDES; side++)
      if (out[side].link) grant(side);
    for (Output& output : out)
      if (output.source) send(output);
  }
};

struct Terminal : sc_module {
  SC_HAS_PROCESS(Terminal);
  sc_in_clk clock;
  int number, credits = queue_depth;
  Link up{1}, down{1};
  std::deque<std::pair<long, Flit>> waiting;

  Terminal(sc_module_name name, int number) : sc_module(name), number(number) {
    SC_METHOD(tick);
    sensitive << clock.pos();
    dont_initialize();
  }

  void tick() {
    for (bool credit; up.credits.read(credit);) credits++;
    for (Flit flit; down.flits.read(flit);)
      if (flit.number + 1 == flit.flits) {
        std::cout << flit.packet << ' ' << number << ' ' << cycle() << '\n';
        undelivered--;
      }
    if (waiting.empty() || waiting.front().first > cycle()) return;
    Flit& flit = waiting.front().second;
    if (flit.number == 0 && !credits) return;
    credits -= flit.number == 0;
    up.flits.write(flit);
    if (++flit.number == flit.flits) waiting.pop_front();
  }
};

int sc_main(int, char*[]) {
  std::cin >> width >> height >> queue_depth >> router_cycles >> wire_cycles;
  sc_clock clock("clock", 1, SC_NS);
  std::vector<Router*> routers;
  std::vector<Terminal*> terminals;
  for (int n = 0; n < width * height; n++) {
    routers.push_back(new Router(sc_gen_unique_name("router"), n % width, n / width));
    terminals.push_back(new Terminal(sc_gen_unique_name("terminal"), n));
    routers[n]->clock(clock), terminals[n]->clock(clock);
    routers[n]->in[HOME].link = &terminals[n]->up;
    routers[n]->out[HOME].link = &terminals[n]->down;
  }
  auto join = [&](int from, Side leaves, int to, Side enters) {
    routers[from]->out[leaves].link = routers[to]->in[enters].link = new Link(wire_cycles);
    routers[from]->out[leaves].credits = queue_depth;
  };
  for (int n = 0; n < width * height; n++) {
    if (n % width) join(n, WEST, n - 1, EAST), join(n - 1, EAST, n, WEST);
    if (n >= width) join(n, NORTH, n - width, SOUTH), join(n - width, SOUTH, n, NORTH);
  }
  Flit flit{0, 0, 0, 0};
  for (long when, source; std::cin >> when >> source >> flit.flits >> flit.targets; flit.packet++) {
    terminals[source]->waiting.push_back({when, flit});
    undelivered += __builtin_popcountl(flit.targets);
  }
  while (undelivered && cycle() < 1'000'000) sc_start(100, SC_NS);
  return undelivered != 0;
}
