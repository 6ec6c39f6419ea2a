# Reads `nm -A` of the objects. Fails if a call goes up the layers, or if more than `most` files
# can all reach each other.

function folder_of(file) {
    sub(/\/[^\/]*$/, "", file)
    return file
}

BEGIN {
    for (i = split(layers, names); i > 0; i--) level[names[i]] = i
}

{
    file = $1
    sub(/:.*/, "", file)
    files[file]
    if ($(NF - 1) == "U") uses[file, $NF]
    else if ($(NF - 1) ~ /^[TDRB]$/) home[$NF] = file
}

END {
    for (pair in uses) {
        split(pair, part, SUBSEP)
        if (!(part[2] in home)) continue
        reaches[part[1], home[part[2]]]
        if (level[folder_of(part[1])] < level[folder_of(home[part[2]])]) {
            print part[1] " calls up the layers, to " part[2]
            failed = 1
        }
    }
    for (via in files)
        for (from in files)
            if ((from, via) in reaches)
                for (to in files)
                    if ((via, to) in reaches) reaches[from, to]
    for (from in files) {
        size = 0
        for (to in files) size += ((from, to) in reaches) && ((to, from) in reaches)
        if (size > most) {
            print from " is on a cycle of " size " files"
            failed = 1
        }
    }
    exit failed
}
