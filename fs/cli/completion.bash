# shellcheck shell=bash
# Bash completion for mpirfs. Commands and options are read from its help, so they cannot drift.

# _mpirfs_offer COMPGEN-ARGUMENT...
_mpirfs_offer() {
    mapfile -t -O "${#COMPREPLY[@]}" COMPREPLY < <(compgen "$@" -- "$cur")
}

_mpirfs_paths() {
    compopt -o filenames 2>/dev/null
    _mpirfs_offer "$1"
}

_mpirfs_mount_options() {
    local given=
    [[ $cur == *,* ]] && given=${cur%,*},
    cur=${cur##*,}
    compopt -o nospace 2>/dev/null
    _mpirfs_offer -P "$given" -W 'cache= window= min_round= cover= idle= timeout= passfile= passcmd=
        rsh= remote_path= accept_rollback history= ro allow_other allow_root auto_unmount noexec
        nosuid nodev verify_all spill= disk_cache= cache_dir= hints= hints_only'
}

# Not through compgen -W, which would expand what it found in the name of a mount point.
_mpirfs_mount_points() {
    local point
    while read -r point; do
        printf -v point %b "$point"
        [[ $point == "$cur"* ]] && COMPREPLY+=("$point")
    done < <(findmnt -rn -t fuse.mpirfs -o TARGET)
    compopt -o filenames 2>/dev/null
    ((${#COMPREPLY[@]})) || _mpirfs_paths -d
}

_mpirfs() {
    local program=${1/#\~\//$HOME/} cur=$2 prev=$3 command=${COMP_WORDS[1]}
    COMPREPLY=()
    [[ $cur == = ]] && cur=
    [[ $prev == = ]] && prev=${COMP_WORDS[COMP_CWORD - 2]} # bash splits --code=msr in three
    [[ ${COMP_WORDS[COMP_CWORD]} == = ]] && prev=${COMP_WORDS[COMP_CWORD - 1]}

    if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
        _mpirfs_offer -W "$("$program" --help | sed -n '/^Example/q; s/^  \([a-z]*\) .*/\1/p')
            help --help --version"
        return
    fi

    case $prev in
    --code) _mpirfs_offer -W 'msr mbr rs' ;;
    -o | --options) _mpirfs_mount_options ;;
    *passfile) _mpirfs_paths -f ;;
    --passcmd | --rsh) _mpirfs_offer -c ;;
    --restrict) _mpirfs_paths -d ;;
    -[nkrp] | --collusion | --kdf-cost | --timeout | --remote-path | --replace | --history) ;;
    --data | --hints) ;;
    *)
        if [[ $cur == -* || $command == plan || $command == serve ]]; then
            _mpirfs_offer -W "$("$program" "$command" --help 2>/dev/null |
                sed -En 's/^  (-[a-z-]+)(, (--[a-z-]+))? .*/\1 \3/p')"
        elif [[ $command == key ]] && ((COMP_CWORD == 2)); then
            _mpirfs_offer -W 'add list remove'
        elif [[ $command == umount ]]; then
            _mpirfs_mount_points
        elif [[ $command == fetch ]]; then
            _mpirfs_paths -f
        else
            _mpirfs_paths -d
        fi
        ;;
    esac
}

complete -F _mpirfs mpirfs
