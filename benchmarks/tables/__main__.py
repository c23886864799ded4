import sys

from benchmarks.tables import chen, dong, ghamami, pei

AUTHORS = {"chen": chen, "dong": dong, "ghamami": ghamami, "pei": pei}


def main(names):
    """Returns how many figures differ with no explanation."""
    if unknown := set(names) - set(AUTHORS):
        sys.exit(f"Unknown author {min(unknown)!r}. Choose from: {', '.join(AUTHORS)}.")
    print('"departure" marks what docs/departures.md explains, and "DIFFERS" any other figure that')
    print("is more than twice the combined 95% half-widths from ours.")
    rows = []
    for name in names:
        for title, table in AUTHORS[name].TABLES.items():
            print(f"\n{name.title()}, {title}\n{'published':>57}{'ours':>12}  95% interval")
            for row in table():
                print(row, flush=True)
                rows.append(row)
    print("\nLeft out:\n  Blanchet and Dong's paper has no tables.")
    for name in names:
        for title, reason in AUTHORS[name].LEFT_OUT.items():
            print(f"  {name.title()}, {title}: {reason}")
    explained = sum(row.explained for row in rows)
    differing = sum(not (row.explained or row.agrees) for row in rows)
    agreeing = len(rows) - explained - differing
    print(f"\nOf {len(rows)} figures {agreeing} agree, {explained} depart and {differing} differ.")
    return differing


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(AUTHORS)) > 0)
