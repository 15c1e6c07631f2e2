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

mtx create served --type u64 --size 4M
serve served 7411
report=$(mtx bench $url --keys 300 --json)
has "$report" '"one_sided":true'
echo "$report"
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

kill -KILL $agent
wait $agent || true
serve served 7412
same "$(mtx check $url)" "ok: 501 entries"
kill -TERM $agent
wait $agent

# Soft-RoCE cannot register a file on DAX, so that is served by messages. A device is one-sided.
for pool in /pmem/pool:7413 /dev/dax1.0:7414; do
    serve ${pool%:*} ${pool#*:}
    same "$(mtx add $url 1 1)" 6
    has "$(mtx stat $url)" '^durability: power loss'
    echo "ok: ${pool%:*} is served with $(mtx stat $url | grep '^persist')"
    kill -TERM $agent
    wait $agent
done
echo "all guest tests passed"
