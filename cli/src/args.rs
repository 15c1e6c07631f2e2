//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use encoding_rs::Encoding;
use mtx_backend_local::Method;
use mtx_backend_rdma::Transport;
use mtx_core::Tree;

/// Crash-proof ordered maps. POOL is a file, a DAX device, or ucx://HOST:PORT.
#[derive(Parser)]
#[command(name = "mtx", version, after_help = EXIT)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

const EXIT: &str = "Exit status: 0 done; 1 key not found; 2 wrong usage or bad input; \
                    3 not a pool, damaged, or a newer format; 4 any other failure.";

const POOL: &str = "A file, a DAX device, or ucx://HOST:PORT";
const KEY: &str = "The key: text or a number, as the pool has, or with --hex its digits";
const OUT: &str = "The pool to create: a new or empty file";
const ENCODING: &str = "The file's encoding, such as windows-1251 [default: detected]";

#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub struct Common {
    /// How a local pool is made durable
    #[arg(long, global = true, default_value = "auto", value_parser = one_of(Method::ALL, Method::name))]
    pub persist: Method,
    /// Keys and values in hexadecimal
    #[arg(long, global = true)]
    pub hex: bool,
    /// In a pool of tables, the one to work on
    #[arg(long, global = true, value_name = "NAME")]
    pub table: Option<String>,
    /// Seconds to wait for the lock (60), or for an agent (15)
    #[arg(long, global = true, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// The token of a served pool
    #[arg(long, global = true, env = "MTX_TOKEN", hide_env_values = true)]
    pub token: Option<String>,
    /// What carries a served pool's traffic
    #[arg(long, global = true, env = "MTX_TRANSPORT", default_value = "auto", value_parser = one_of(TRANSPORTS, transport_name))]
    pub transport: Transport,
}

#[derive(Subcommand)]
pub enum Command {
    /// Cut the power in the middle of a rotation, and recover
    Demo,
    /// Create a pool; it never overwrites
    Create {
        /// A new or empty file, or a DAX device
        pool: PathBuf,
        /// The kind of tree; btree is the fastest, and has transactions
        #[arg(long, default_value = "rb", value_parser = tree())]
        tree: Tree,
        /// Of keys and values
        #[arg(long = "type", value_name = "TYPE", default_value = "bytes")]
        kind: Type,
        /// In bytes, or with K, M, G or T
        #[arg(long, default_value = "64M", value_parser = size)]
        size: u64,
        /// How many ids --client accepts [default: 64, or fewer in a tiny pool]
        #[arg(long)]
        clients: Option<u16>,
        /// Let scan, dump, check and backup run beside writers (btree); earlier releases refuse such a pool
        #[arg(long)]
        snapshots: bool,
    },
    #[command(flatten)]
    Data(Data),
    /// Copy a pool as it is at one moment, while others write
    Backup {
        #[arg(help = POOL)]
        pool: PathBuf,
        #[arg(help = OUT)]
        out: PathBuf,
    },
    /// Make a new pool of every sound entry in a damaged one, and say what is lost
    Salvage {
        /// The damaged file, which is only read
        pool: PathBuf,
        #[arg(help = OUT)]
        out: PathBuf,
        /// A pool with the same types, in case the header is gone
        #[arg(long, value_name = "POOL")]
        like: Option<PathBuf>,
        /// It holds tables, though nothing may be left of their list
        #[arg(long)]
        tables: bool,
    },
    /// Rewrite a pool densely, and shrink its file
    Compact {
        /// A file that no one else has open
        pool: PathBuf,
        /// The new size: in bytes, or with K, M, G or T [default: a little more than is needed]
        #[arg(long, value_parser = size)]
        size: Option<u64>,
        /// The kind of tree [default: the pool's own]
        #[arg(long, value_parser = tree())]
        tree: Option<Tree>,
        /// Give it snapshots (btree) [default: as it is]
        #[arg(long)]
        snapshots: bool,
        /// Take snapshots away, so that earlier releases open it
        #[arg(long, conflicts_with = "snapshots")]
        no_snapshots: bool,
    },
    /// Print a script that completes this command in a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page, in roff
    Man,
    /// Serve a pool to remote clients
    Serve {
        /// A file or a DAX device
        pool: PathBuf,
        /// Any address but loopback needs a token
        #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7411")]
        listen: String,
        /// A second token, which admits clients for reading only
        #[arg(long, env = "MTX_READ_TOKEN", hide_env_values = true)]
        read_token: Option<String>,
        /// Seconds of silence after which a client is fenced
        #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds)]
        lease: Duration,
        /// How many clients may be connected
        #[arg(long, default_value_t = 64, value_parser = clap::value_parser!(u16).range(1..))]
        max_clients: u16,
        /// Let a full pool double by itself, up to this size: in bytes, or with K, M, G or T
        #[arg(long, value_name = "SIZE", value_parser = size)]
        grow_up_to: Option<u64>,
    },
    /// Time inserts, gets and removes in a scratch file, or in an empty served pool
    Bench {
        /// The scratch file to create, or ucx://HOST:PORT
        pool: PathBuf,
        /// The kind of tree [default: rb, or the served pool's]
        #[arg(long, value_parser = tree())]
        tree: Option<Tree>,
        /// How many keys [default: 100000, or 1000 in a served pool]
        #[arg(long, value_parser = clap::value_parser!(u64).range(1..=1 << 30))]
        keys: Option<u64>,
        /// Turn the remote client's cache off
        #[arg(long)]
        no_cache: bool,
        /// In a served pool, also time so many clients that insert at once
        #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = clap::value_parser!(u16).range(1..=256))]
        clients: Vec<u16>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Run a campaign of simulated crashes
    Crashtest {
        /// The kind of tree [default: all]
        #[arg(long, value_parser = tree())]
        tree: Option<Tree>,
        /// Another seed gives other cases
        #[arg(long, default_value_t = 0)]
        seed: u64,
        /// How many crash images to check
        #[arg(long, default_value_t = 200_000)]
        crashes: u64,
        /// Run only the crashes that a failure printed
        #[arg(long, value_name = "CASE@SCHEDULE")]
        replay: Option<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print a pool's tree, or a state machine, for Graphviz
    Graph {
        #[arg(help = POOL, required_unless_present = "machine", conflicts_with = "machine")]
        pool: Option<PathBuf>,
        /// Print this tree's states instead
        #[arg(long, value_name = "TREE", value_parser = tree())]
        machine: Option<Tree>,
    },
}

/// The commands that work on an open pool, local or served.
#[derive(Subcommand)]
pub enum Data {
    /// Set a key's value
    #[command(allow_negative_numbers = true)]
    Put {
        #[arg(help = POOL)]
        pool: PathBuf,
        #[arg(help = KEY)]
        key: OsString,
        /// The value, written like a key; - is a dash
        #[arg(required_unless_present = "value_file")]
        value: Option<OsString>,
        /// Take the value from a file, to its last byte; - is standard input
        #[arg(long, value_name = "FILE", conflicts_with = "value")]
        value_file: Option<PathBuf>,
        #[command(flatten)]
        tag: Tag,
    },
    /// Print a key's value
    #[command(allow_negative_numbers = true)]
    Get {
        #[arg(help = POOL)]
        pool: PathBuf,
        #[arg(help = KEY)]
        key: OsString,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove a key
    #[command(allow_negative_numbers = true)]
    Del {
        #[arg(help = POOL)]
        pool: PathBuf,
        #[arg(help = KEY)]
        key: OsString,
        #[command(flatten)]
        tag: Tag,
    },
    /// Add to a value in a u64 pool or a table of integers, and print the sum
    #[command(allow_negative_numbers = true)]
    Add {
        #[arg(help = POOL)]
        pool: PathBuf,
        #[arg(help = KEY)]
        key: OsString,
        /// What to add; it may be negative
        delta: String,
        #[command(flatten)]
        tag: Tag,
    },
    /// Print entries in key order
    Scan {
        #[arg(help = POOL)]
        pool: PathBuf,
        #[command(flatten)]
        range: Range,
        /// Print a JSON object for each entry
        #[arg(long)]
        json: bool,
    },
    /// Print all entries so that `load` reads them back exactly
    Dump {
        #[arg(help = POOL)]
        pool: PathBuf,
        /// What to write
        #[arg(long, default_value = "csv")]
        format: FileFormat,
        /// All tables with their names and types, as JSON Lines
        #[arg(long, conflicts_with = "format")]
        tables: bool,
    },
    /// Put the entries of a CSV, TSV, JSON or LMDB dump file, all or none
    Load {
        #[arg(help = POOL)]
        pool: PathBuf,
        /// The file to read; - is standard input
        file: PathBuf,
        #[command(flatten)]
        reading: Reading,
        #[command(flatten)]
        types: TypeNames,
        /// Into a pool of tables: entries as they are stored, such as a salvage's doubtful ones
        #[arg(long)]
        raw: bool,
        /// The file is what `dump --tables` prints [default: detected]
        #[arg(long, conflicts_with = "raw")]
        tables: bool,
    },
    /// Run lines of `put K V`, `del K` and `add K D`, printing each one's number once it is durable
    Apply {
        #[arg(help = POOL)]
        pool: PathBuf,
        /// The script; - is standard input
        file: PathBuf,
        #[arg(long, help = ENCODING, value_parser = encoding)]
        encoding: Option<&'static Encoding>,
        /// All lines or none
        #[arg(long)]
        atomic: bool,
        /// Number the operations by line for this client, so that a rerun resumes
        #[arg(long)]
        client: Option<u16>,
    },
    /// Print a client's last completed sequence number
    Status {
        #[arg(help = POOL)]
        pool: PathBuf,
        /// The client's id, from 0
        #[arg(long)]
        client: u16,
    },
    /// Print how many keys are less than KEY (wb pools)
    Rank {
        #[arg(help = POOL)]
        pool: PathBuf,
        #[arg(help = KEY)]
        key: OsString,
    },
    /// Print the entry that has RANK entries before it (wb pools)
    Select {
        #[arg(help = POOL)]
        pool: PathBuf,
        /// Counted from 0
        rank: u64,
    },
    /// Recover if needed, and verify everything
    Check {
        #[arg(help = POOL)]
        pool: PathBuf,
        /// Take no snapshot: writers wait, and leaked space is found too
        #[arg(long)]
        locked: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print a pool's figures
    Stat {
        #[arg(help = POOL)]
        pool: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List a pool's tables, with their types and numbers of entries
    Tables {
        #[arg(help = POOL)]
        pool: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Give the table that --table names another name, and with --key-type other types
    Rename {
        #[arg(help = POOL)]
        pool: PathBuf,
        /// The new name
        #[arg(value_name = "NAME")]
        to: String,
        #[command(flatten)]
        types: TypeNames,
    },
    /// Enlarge a pool
    Grow {
        #[arg(help = POOL)]
        pool: PathBuf,
        /// The new size: in bytes, or with K, M, G or T
        #[arg(long, value_parser = size)]
        size: u64,
    },
    /// `graph POOL`, which has its own spelling above.
    #[command(skip)]
    Graph { pool: PathBuf },
}

#[derive(Args, Clone, Copy)]
pub struct Tag {
    /// With --seq: run exactly once, however often the command is repeated
    #[arg(long, requires = "seq")]
    client: Option<u16>,
    /// The client's number for this operation, from 1 upwards
    #[arg(long, requires = "client")]
    seq: Option<u64>,
}

impl Range {
    pub fn is_whole(&self) -> bool {
        self.from.is_none() && self.to.is_none() && self.prefix.is_none() && self.limit.is_none()
    }
}

impl Tag {
    pub fn pair(self) -> Option<(u16, u64)> {
        self.client.zip(self.seq)
    }
}

/// The types that a table is to have.
#[derive(Args)]
pub struct TypeNames {
    /// The type of the table's keys, as `mtx tables` prints it: u64, str, (u32, str), ...
    #[arg(long, value_name = "TYPE", requires = "value_type")]
    pub key_type: Option<String>,
    /// The type of its values
    #[arg(long, value_name = "TYPE", requires = "key_type")]
    pub value_type: Option<String>,
}

#[derive(Args, Default)]
pub struct Range {
    /// The least key, included
    #[arg(long, value_name = "KEY")]
    pub from: Option<OsString>,
    /// The key to stop before
    #[arg(long, value_name = "KEY")]
    pub to: Option<OsString>,
    /// Only keys that start with this (bytes pools and tables)
    #[arg(long, conflicts_with_all = ["from", "to"])]
    pub prefix: Option<OsString>,
    /// Greatest key first
    #[arg(long)]
    pub reverse: bool,
    /// At most this many entries
    #[arg(long, value_name = "N")]
    pub limit: Option<u64>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Type {
    Bytes,
    U64,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum FileFormat {
    /// Rows with a delimiter; `dump` writes tabs
    #[value(alias = "tsv")]
    Csv,
    /// JSON lines: {"key":K,"value":V}
    #[value(alias = "json")]
    Jsonl,
    /// That of mdb_dump and mdb_load
    Lmdb,
}

/// How `load` reads its file.
#[derive(Args)]
pub struct Reading {
    /// What the file is [default: detected]
    #[arg(long)]
    pub format: Option<FileFormat>,
    #[arg(long, help = ENCODING, value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// Skip so many lines first, such as a title
    #[arg(long, value_name = "LINES", default_value_t = 0)]
    pub skip: u64,
    /// The first row is not data
    #[arg(long)]
    pub header: bool,
    /// tab, semicolon, comma, space, a sign such as = or |, or none if each line is a key [default: detected]
    #[arg(long, value_parser = delimiter)]
    pub delimiter: Option<Delimiter>,
    /// Which columns to load, by name or by number from 1
    #[arg(long, value_name = "KEY,VALUE", value_parser = columns)]
    pub columns: Option<[String; 2]>,
}

/// `None` if each line is a key with an empty value.
#[derive(Clone, Copy, PartialEq)]
pub struct Delimiter(pub Option<u8>);

fn delimiter(text: &str) -> Result<Delimiter, &'static str> {
    Ok(Delimiter(Some(match (text, text.as_bytes()) {
        ("none", _) => return Ok(Delimiter(None)),
        ("tab" | "\t" | "\\t", _) => b'\t',
        ("semicolon", _) => b';',
        ("comma", _) => b',',
        ("space" | " ", _) => b' ',
        (_, &[sign]) if sign.is_ascii_punctuation() && sign != b'"' => sign,
        _ => return Err("expected tab, semicolon, comma, space, none, or one sign such as ="),
    })))
}

fn columns(text: &str) -> Result<[String; 2], &'static str> {
    let names: Vec<_> = text.split(',').map(|name| name.trim().to_owned()).collect();
    let valid = names.iter().all(|name| !name.is_empty() && name.parse() != Ok(0_usize));
    names
        .try_into()
        .ok()
        .filter(|_| valid)
        .ok_or("expected two names, or two numbers from 1, such as 2,3")
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected a name such as utf-16le, windows-1251 or shift_jis")
}

const TRANSPORTS: &[Transport] =
    &[Transport::Auto, Transport::Tcp, Transport::SharedMemory, Transport::Verbs];

fn transport_name(transport: Transport) -> &'static str {
    match transport {
        Transport::Tcp => "tcp",
        Transport::SharedMemory => "shm",
        Transport::Verbs => "verbs",
        _ => "auto",
    }
}

fn one_of<T: Copy + Send + Sync>(
    all: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    let find =
        move |chosen: String| all.iter().copied().find(|&one| name(one) == chosen).ok_or("unknown");
    PossibleValuesParser::new(all.iter().map(|&one| name(one))).try_map(find)
}

fn tree() -> impl TypedValueParser<Value = Tree> {
    one_of(Tree::EVERY, Tree::name)
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..=1e9).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected a number of seconds")
}

fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().to_ascii_uppercase();
    let (number, unit) =
        text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()));
    let shift = match unit.trim_start() {
        "" | "B" => Some(0),
        "K" | "KB" | "KIB" => Some(10),
        "M" | "MB" | "MIB" => Some(20),
        "G" | "GB" | "GIB" => Some(30),
        "T" | "TB" | "TIB" => Some(40),
        _ => None,
    };
    let shift = shift
        .filter(|_| !number.is_empty())
        .ok_or("expected a whole number with K, M, G or T, such as 64M")?;
    number
        .parse::<u64>()
        .ok()
        .and_then(|number| number.checked_mul(1 << shift))
        .ok_or("the size is too large")
}
