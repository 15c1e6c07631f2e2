// A DPDK program that counts the packets of each flow, exactly, however often it is killed.
//
//     flows EAL-OPTIONS -- POOL BURSTS
//
// Port 0 must be a ring device, which receives what it sends. The sender stands for a peer that repeats
// whatever was not acknowledged: it starts with the last burst that the pool has counted. Each burst is
// one transaction under its own number, so that one is not counted again.
#include <inttypes.h>
#include <mtx.h>
#include <rte_eal.h>
#include <rte_ethdev.h>
#include <rte_ip.h>
#include <rte_udp.h>
#include <stdlib.h>

enum { BURST = 32, PORT = 0, CLIENT = 0 };

struct packet {
    struct rte_ether_hdr ethernet;
    struct rte_ipv4_hdr ip;
    struct rte_udp_hdr udp;
} __attribute__((packed, aligned(2)));

// The address and then the port, so that flows sort by them.
static uint64_t flow_of(const struct rte_mbuf *buffer) {
    const struct packet *packet = rte_pktmbuf_mtod(buffer, const struct packet *);
    return (uint64_t)rte_be_to_cpu_32(packet->ip.src_addr) << 16 | rte_be_to_cpu_16(packet->udp.src_port);
}

static void must(int status) {
    if (status < 0) rte_exit(1, "%s\n", mtx_error_message());
}

static struct rte_mempool *start_port(void) {
    struct rte_mempool *buffers = rte_pktmbuf_pool_create("packets", 1023, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
    if (!buffers || rte_eth_dev_configure(PORT, 1, 1, &(struct rte_eth_conf){0}) < 0 ||
        rte_eth_rx_queue_setup(PORT, 0, 128, SOCKET_ID_ANY, NULL, buffers) < 0 ||
        rte_eth_tx_queue_setup(PORT, 0, 128, SOCKET_ID_ANY, NULL) < 0 || rte_eth_dev_start(PORT) < 0)
        rte_exit(1, "the port does not start\n");
    return buffers;
}

// Packet n comes from 10.0.0.(n mod 7), port n mod 101.
static void send_burst(struct rte_mempool *buffers, uint64_t burst) {
    struct rte_mbuf *packets[BURST];
    if (rte_pktmbuf_alloc_bulk(buffers, packets, BURST) < 0) rte_exit(1, "no buffers\n");
    for (uint64_t at = 0, n = (burst - 1) * BURST; at < BURST; at++, n++) {
        struct packet *packet = (struct packet *)rte_pktmbuf_append(packets[at], sizeof *packet);
        *packet = (struct packet){
            .ethernet.ether_type = RTE_BE16(RTE_ETHER_TYPE_IPV4),
            .ip = {.version_ihl = RTE_IPV4_VHL_DEF, .next_proto_id = IPPROTO_UDP,
                   .src_addr = rte_cpu_to_be_32(RTE_IPV4(10, 0, 0, n % 7))},
            .udp.src_port = rte_cpu_to_be_16(n % 101),
        };
    }
    if (rte_eth_tx_burst(PORT, 0, packets, BURST) != BURST) rte_exit(1, "the ring is full\n");
}

struct burst {
    uint64_t flows[BURST];
    uint16_t len;
};

static int count_packets(mtx_map *flows, void *context) {
    const struct burst *burst = context;
    must(mtx_prefetch_u64(flows, burst->flows, burst->len));
    for (uint16_t at = 0; at < burst->len; at++) must(mtx_add_u64(flows, burst->flows[at], 1, NULL));
    return 0;
}

// No allocation and no system call happens here.
static void count_burst(mtx_map *flows, uint64_t number) {
    struct rte_mbuf *packets[BURST];
    struct burst burst;
    burst.len = rte_eth_rx_burst(PORT, 0, packets, BURST);
    for (uint16_t at = 0; at < burst.len; at++) burst.flows[at] = flow_of(packets[at]);
    must(mtx_transact_once(flows, CLIENT, number, NULL, 0, count_packets, &burst));
    rte_pktmbuf_free_bulk(packets, burst.len);
}

static int print_flow(void *file, uint64_t flow, uint64_t count) {
    fprintf(file, "10.0.0.%u:%u %" PRIu64 "\n", (uint8_t)(flow >> 16), (uint16_t)flow, count);
    return 0;
}

int main(int count, char **arguments) {
    int taken = rte_eal_init(count, arguments);
    if (taken < 0 || count - taken != 3) rte_exit(2, "usage: flows EAL-OPTIONS -- POOL BURSTS\n");
    struct rte_mempool *buffers = start_port();

    // On DAX, leave the method out. On another file, a cache flush survives only a killed process.
#ifdef __aarch64__
    const char *flush = "cvac";
#else
    const char *flush = "clflush";
#endif
    mtx_options options = {.size = 4 << 20, .method = flush, .prefault = 1, .entries = MTX_U64};
    mtx_map *flows;
    uint64_t burst, bursts = strtoull(arguments[taken + 2], NULL, 10);
    must(mtx_open_file(arguments[taken + 1], &options, &flows));
    must(mtx_last_sequence(flows, CLIENT, &burst));
    printf("resuming after burst %" PRIu64 "\n", burst);
    fflush(stdout);

    for (burst = RTE_MAX(burst, 1u); burst <= bursts; burst++) {
        send_burst(buffers, burst);
        count_burst(flows, burst);
    }
    must(mtx_check(flows));
    must(mtx_scan_u64(flows, 0, UINT64_MAX, 0, print_flow, stdout));
    must(mtx_close(flows));
    return rte_eal_cleanup() != 0;
}
