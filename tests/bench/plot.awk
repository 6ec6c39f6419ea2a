# Lines of "GiB round-seconds memory-seconds" in, an SVG plot out.
{
    size[NR] = $1
    time[NR, 2] = $2 * 1000
    time[NR, 3] = $3 * 1000
    for (column = 2; column <= 3; column++)
        if (time[NR, column] > most) most = time[NR, column]
}

function x(gib) { return 70 + 500 * gib / (int(size[NR]) + 1) }
function y(ms) { return 290 - 250 * ms / top }

function text(left, base, anchor, colour, words) {
    printf "<text x='%.0f' y='%.0f' text-anchor='%s' fill='%s'>%s</text>\n", left, base, anchor, colour, words
}

function series(column, colour, label, base,    i, points) {
    for (i = 1; i <= NR; i++) {
        points = points sprintf("%.0f,%.0f ", x(size[i]), y(time[i, column]))
        printf "<circle cx='%.0f' cy='%.0f' r='3' fill='%s'/>\n", x(size[i]), y(time[i, column]), colour
    }
    printf "<polyline points='%s' fill='none' stroke='%s' stroke-width='2'/>\n", points, colour
    text(80, base, "start", colour, label)
}

END {
    step = 100 * (int(most / 600) + 1)
    top = step * (int(most / step) + 1)
    print "<svg xmlns='http://www.w3.org/2000/svg' width='600' height='340' font-family='sans-serif' font-size='13'>"
    print "<rect width='600' height='340' fill='white'/>"
    for (ms = 0; ms <= top; ms += step) {
        printf "<path d='M70 %.0fH570' stroke='#ddd'/>\n", y(ms)
        text(62, y(ms) + 4, "end", "#333", ms " ms")
    }
    for (gib = 0; gib <= int(size[NR]) + 1; gib++)
        text(x(gib), 308, "middle", "#333", gib)
    text(320, 330, "middle", "#333", "GiB of files in the volume")
    series(3, "#777", "reading all backend bytes from memory", 32)
    series(2, "#1a5fb4", "one small file, through the mount", 16)
    print "</svg>"
}
