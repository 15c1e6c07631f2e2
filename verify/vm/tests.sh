# The tests inside the virtual machine. Timings here mean nothing.
cd /tmp

fail() { echo "FAILED: $*"; exit 1; }
same() { [ "$1" = "$2" ] || fail "expected '$2', got '$1'"; }
has() { echo "$1" | grep -qE "$2" || fail "expected /$2/ in '$1'"; }
await() { for _ in $(seq 600); do grep -qs "$1" "$2" && return; sleep 0.1; done; fail "no '$1' in $2"; }
script() { seq "$1" | sed "s/.*/$2/"; }

# Puts, removes, a batch, and a writer that is killed and rerun.
exercise() {
    seq 500 | sed 's/.*/&,&/' | mtx load "$1" -
    mtx del "$1" 7
    printf 'put 7 70\nadd 8 2\n' | mtx apply "$1" - --atomic > /dev/null
    same "$(mtx scan "$1" --from 7 --limit 2 | tr '\t\n' '= ')" "7=70 8=10 "
    script "$2" 'add 0 1' > adds
    rm -f acks
    mtx apply "$1" adds --client 1 > acks &
    await '^20$' acks
    kill -KILL $!
    wait $! || true
    mtx apply "$1" adds --client 1 > /dev/null
    same "$(mtx get "$1" 0)" "$2"
    same "$(mtx check "$1")" "ok: 501 entries"
}

for pool in /pmem/pool /dev/dax1.0; do
    mtx create $pool --type u64 --size 4M
    ! mtx create $pool --size 4M 2> /dev/null || fail "$pool was overwritten"
    has "$(mtx stat $pool)" '^durability: power loss \(clwb\)'
    exercise $pool 20000
    mtx grow $pool --size 8M
    for method in clwb clflushopt clflush movnti; do
        mtx add $pool 1 1 --persist $method > /dev/null
        has "$(mtx stat $pool --persist $method)" "^durability: power loss \($method\)"
    done
    same "$(mtx get $pool 1)" 5
    echo "ok: $pool is DAX, and auto flushes caches"
done

# A new pool in the folder $1 works, and survives $2.
claims() {
    mtx create "$1/claims" --type u64 --size 2M
    mtx put "$1/claims" 1 2
    mtx grow "$1/claims" --size 4M
    same "$(mtx get "$1/claims" 1)" 2
    has "$(mtx stat "$1/claims")" "^durability: $2"
    rm "$1/claims"
    echo "ok: $1 survives $2"
}

# Mounts an overlay at $1, with its layers in $2 and the further options $3.
overlay() {
    mkdir -p "$1" "$2/$1/lower" "$2/$1/upper" "$2/$1/work"
    mount -t overlay -o "lowerdir=$2/$1/lower,upperdir=$2/$1/upper,workdir=$2/$1/work$3" none "$1"
}

mkdir tmpfs hugetlbfs small
mount -t tmpfs none tmpfs
echo 8 > /proc/sys/vm/nr_hugepages
mount -t hugetlbfs none hugetlbfs
overlay overlay-on-ext4 /pmem ''
overlay overlay-volatile /pmem ,volatile
overlay overlay-on-tmpfs /tmp/tmpfs ''
claims overlay-on-ext4 'power loss'
for folder in tmpfs hugetlbfs overlay-volatile overlay-on-tmpfs; do
    claims $folder 'killed process only'
done
has "$(process-tests --ignored 2>&1)" '^test result: ok. [1-9]'
echo "ok: a reader notices a copy-up"

mount -t tmpfs -o size=2M none small
mtx create small/pool --type u64 --size 1M
before=$(sha256sum < small/pool)
! mtx grow small/pool --size 4M 2> /dev/null || fail "a pool outgrew its disk"
same "$(sha256sum < small/pool)" "$before"
echo "ok: a grow beyond the disk changes nothing"

export MTX_TOKEN=guest UCX_NET_DEVICES=rxe0:1
# Under emulation, connecting alone can take seconds.
serve() {
    rm -f ready
    mtx serve "$1" --listen "192.0.2.1:$2" --lease 12 > ready &
    agent=$! url=ucx://192.0.2.1:$2
    await listening ready
}

# The round trips in the part of the report that begins so, times 100.
trips() { echo "$report" | sed "s/.*$1[^}]*\"round_trips_per_op\":\([0-9.]*\).*/\1/" | awk '{ printf "%d", 100 * $1 }'; }

mtx create served --type u64 --size 4M --tree btree
serve served 7411
report=$(mtx bench $url --keys 1000 --json)
has "$report" '"one_sided":true'
echo "$report"
[ "$(trips '"locking_each":{"get":{[^}]*},"insert":')" -le 400 ] || fail "an insert takes too many round trips"
exercise $url 1000
! mtx get $url 1 --token wrong 2> /dev/null || fail "a wrong token got in"
echo "ok: one-sided access over verbs"

# A writer that is stopped while it holds the lock.
script 100000 'add 9 1' > adds
rm -f acks
mtx apply $url adds > acks 2> errors &
writer=$!
await '^20$' acks
for _ in $(seq 50); do
    kill -STOP $writer
    mtx get $url 1 --timeout 5 > /dev/null 2> busy || break
    kill -CONT $writer
done
has "$(cat busy)" busy
mtx put $url 9 1000000
before=$(sha256sum < served)
kill -CONT $writer
wait $writer && fail "the fenced writer noticed nothing"
has "$(cat errors)" 'fenced|lost'
same "$(sha256sum < served)" "$before"
same "$(mtx get $url 9)" 1000000
echo "ok: a stopped writer is fenced"

# Two clients add, while they and the agent are killed. Each kill waits for some progress.
script 1500 'add 1000 1' > adds
start() {
    : > acks$1
    mtx apply $url adds --client $1 --timeout 60 > acks$1 &
    eval "client$1=$!"
    await . acks$1
}
progress() { lines=$(wc -l < acks$1); for _ in $(seq 600); do
    [ "$(wc -l < acks$1)" -le $((lines + $2)) ] && ! grep -q '^1500$' acks$1 || return 0; sleep 0.1
done; fail "client $1 is stuck"; }
start 2
start 3
for victim in 2 agent 3 2 agent 3; do
    progress $((2 + RANDOM % 2)) $((RANDOM % 50))
    if [ $victim = agent ]; then
        kill -KILL $agent
        wait $agent || true
        serve served 7411
    else
        eval "kill -KILL \$client$victim" || true
        start $victim
    fi
done
wait $client2
wait $client3
same "$(mtx get $url 1000)" 3000
echo "ok: exact counts through killed clients and agents"

# One client is connected while the pool grows, and another comes afterwards and puts.
mkfifo lines
mtx apply $url - < lines > acks &
exec 3> lines
echo 'add 1000 1' >&3
await '^1$' acks
mtx grow $url --size 16M
seq 2000 202000 | sed 's/.*/&,1/' | mtx load $url - 3>&-
echo 'add 201999 1' >&3
exec 3>&-
wait $!
same "$(mtx get $url 201999)" 2
kill -TERM $agent
wait $agent
same "$(mtx check served)" "ok: 200503 entries"
echo "ok: a pool grows under one-sided clients"

serve served 7412
UCX_LOG_LEVEL=debug mtx put $url 1 1 2> ucx
has "$(cat ucx)" 'rxe0: using direct registration'
! grep 'rxe0: .*registration cache' ucx || fail "UCX tried another way to register first"
kill -TERM $agent
wait $agent
UCX_NET_DEVICES=all serve served 7416
has "$(mtx stat $url)" '^persist: agent$'
kill -TERM $agent
wait $agent
export UCX_NET_DEVICES=rxe0:1
echo "ok: memory is registered directly, and not with two cards"

truncate -s 16M disk.img
/bin/mke2fs -qF -t ext4 disk.img
mkdir disk
mount -o loop disk.img disk
mtx create disk/pool --type u64 --size 1M
mtx put disk/pool 1 5

# A file whose pages are written back, or that is on DAX, is served by messages.
for case in '/pmem/pool 7413 power agent' '/dev/dax1.0 7414 power agent,.one-sided' 'disk/pool 7415 killed agent'; do
    set -- $case
    serve $1 $2
    same "$(mtx add $url 1 1)" 6
    report=$(mtx stat $url)
    has "$report" "^durability: $3"
    has "$report" "^persist: $4\$"
    echo "ok: $1 is served with $(echo "$report" | grep '^persist')"
    kill -TERM $agent
    wait $agent
done
echo "all guest tests passed"
