// Replays the traces of 32 threads as one warp. lockstep.py puts this after a translated module.
//
// A trace has the number of each block that the thread entered, followed by an address for each
// load or store in that block. Where lanes part, each group runs alone as far as the branch's
// immediate post-dominator, and from there they go on together.

struct Access {
  int bytes;
  bool is_store;
};

struct Block {
  u64 rejoin;
  int first_access, accesses;
};

struct Usage {
  u64 warp_runs, lane_runs, sectors, stored_sectors;
};

extern const Block kBlocks[];
extern const Access kAccesses[];
extern Usage usage[];

constexpr int kWarp = 32;
constexpr u64 kLocal = 1ul << 63, kNowhere = ~0ul;

static u64 *traces[kWarp], *trace_end;
static int traced;

static int count_sectors(const Access& access, u32 lanes) {
  u64 sectors[4 * kWarp];
  int count = 0;
  const auto touch = [&](u64 sector) {
    for (int i = count - 1; i >= 0; --i)
      if (sectors[i] == sector) return;
    sectors[count++] = sector;
  };
  for (; lanes; lanes &= lanes - 1) {
    const int lane = __builtin_ctz(lanes);
    const u64 address = *traces[lane]++;
    if (address & kLocal) {
      // The hardware interleaves local memory by 4-byte words, so eight lanes share a sector.
      for (int at = 0; at < access.bytes; at += 4) touch(((address + at) & ~3ul) + lane / 8);
    } else if (address) {
      touch(address / 32);
    }
  }
  return count;
}

// Those of `lanes` that are at the same block as the first.
static u32 leading_group(u32 lanes) {
  const u64 block = *traces[__builtin_ctz(lanes)];
  u32 group = 0;
  for (; lanes; lanes &= lanes - 1)
    if (*traces[__builtin_ctz(lanes)] == block) group |= lanes & -lanes;
  return group;
}

static void run_together(u32 lanes, u64 until) {
  for (u64 number; (number = *traces[__builtin_ctz(lanes)]) != until;) {
    const Block& block = kBlocks[number];
    Usage& used = usage[number];
    used.warp_runs += 1, used.lane_runs += __builtin_popcount(lanes);
    for (u32 rest = lanes; rest; rest &= rest - 1) ++traces[__builtin_ctz(rest)];
    for (int i = 0; i < block.accesses; ++i) {
      const Access& access = kAccesses[block.first_access + i];
      const int sectors = count_sectors(access, lanes);
      used.sectors += sectors, used.stored_sectors += access.is_store * sectors;
    }
    if (leading_group(lanes) == lanes) continue;
    for (u32 rest = lanes, group; rest; rest &= ~group)
      run_together(group = leading_group(rest), block.rejoin);
  }
}

static void begin_trace() {
  constexpr u64 kBytes = 1ul << 34;  // Only the pages that are touched take memory.
  static void* const room = mmap(nullptr, kBytes, PROT_READ | PROT_WRITE,
                                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (traced == 0) trace_end = static_cast<u64*>(room);
  traces[traced++] = trace_end;
}

// Blocks of threads are whole warps.
static void end_trace() {
  *trace_end++ = kNowhere;
  if (traced == kWarp) run_together(~0u, kNowhere), traced = 0;
}

static void trace_block(u64 number) { *trace_end++ = number; }

[[gnu::noinline]] static void trace_access(u64 address, bool happens) {
  const bool is_local = address >= (u64)__builtin_frame_address(0) && address < stack_top;
  *trace_end++ = happens ? address | (is_local ? kLocal : 0) : 0;
}
