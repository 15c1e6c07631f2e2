//! Pools of tables, and B+-trees.

use mtx_tables::{AsPlain, Table, Tables};

use crate::support::Folder;

type Mixed = (i8, u128, [u16; 2], Vec<u8>, f64, bool);

fn shop() -> Folder {
    let folder = Folder::new();
    let mut pool = mtx_tables::open_or_create(folder.path("p")).unwrap();
    let mut writer = pool.begin().unwrap();
    let mut prices = writer.open(Table::<(String, i32), String>::new("prices")).unwrap();
    for (name, day, price) in
        [("fig", -1, "1,20"), ("fig", 7, "a\tb"), ("figs", 0, ""), ("a\0\"", 2, "x")]
    {
        prices.insert(&(name, day), price).unwrap();
    }
    writer
        .open(Table::<i64, Mixed>::new("mixed"))
        .unwrap()
        .insert(&-5, &(-128, u128::MAX, [1, 2], b"\0a", 0.5, true))
        .unwrap();
    writer.open(Table::<String, AsPlain<u32>>::new("plain")).unwrap().insert("k", &1).unwrap();
    writer.commit().unwrap();
    folder
}

#[test]
fn tables_are_listed_and_printed_by_their_types() {
    let folder = shop();
    assert_eq!(
        folder.ok("tables p"),
        "mixed\ti64\t(i8, u128, [u16; 2], bytes, f64, bool)\t1\nplain\tstr\tplain<u32, 4>\t1\nprices\t(str, i32)\tstr\t4\n"
    );
    assert_eq!(folder.json("tables p --table prices")[0]["len"], 4);
    assert_eq!(
        folder.ok("scan p --table mixed"),
        format!("-5\t[-128,\"{}\",[1,2],\"0061\",\"0.5\",true]\n", u128::MAX)
    );
    assert_eq!(folder.ok("get p k --table plain"), "01000000\n");
    assert_eq!(folder.ok("get p 6b0000 --table plain --hex"), "01000000\n");
    assert_eq!(
        folder.ok(r#"scan p --table prices --prefix ["fig"] --reverse"#),
        "[\"fig\",7]\ta\tb\n[\"fig\",-1]\t1,20\n"
    );
    assert_eq!(
        folder.ok(r#"scan p --table prices --from ["fig",0] --to ["g"] --limit 1"#),
        "[\"fig\",7]\ta\tb\n"
    );
}

#[test]
fn a_table_is_written_by_its_types_and_its_dump_loads_back() {
    let folder = shop();
    folder.ok(r#"put p ["kiwi",3] green --table prices"#);
    for status in [0, 0] {
        assert_eq!(folder.run(r#"del p ["figs",0] --table prices --client 1 --seq 1"#).0, status);
    }
    for _ in 0..2 {
        folder.fails(r#"del p ["figs",0] --table prices --client 1 --seq 2"#, 1, "not found");
    }
    let pool = mtx_tables::open_or_create(folder.path("p")).unwrap();
    let prices = pool.table(Table::<(String, i32), String>::new("prices")).unwrap();
    assert_eq!(
        (prices.get(&("kiwi", 3)).unwrap().as_deref(), prices.len().unwrap()),
        (Some("green"), 4)
    );
    drop(pool);

    for table in ["prices", "mixed", "plain"] {
        let (dump, other) = (folder.ok(&format!("dump p --table {table}")), shop());
        let mut pool = mtx_tables::open_or_create(other.path("p")).unwrap();
        let mut writer = pool.begin().unwrap();
        writer
            .open(Table::<mtx_tables::Untyped, mtx_tables::Untyped>::new(table))
            .unwrap()
            .clear()
            .unwrap();
        writer.commit().unwrap();
        drop(pool);
        other.write("rows", &dump);
        other.ok(&format!("load p rows --table {table}"));
        let bytes = |folder: &Folder| folder.ok(&format!("dump p --hex --table {table}"));
        assert_eq!(bytes(&other), bytes(&folder));
    }
}

#[test]
fn mistakes_are_refused_with_their_cause() {
    let folder = shop();
    let before = folder.ok("dump p --hex");
    folder.write("rows", "1\t[1]\n");
    folder.fails("get p 1 --table nope", 2, "no table `nope`");
    folder.fails("get p 9 --table mixed", 1, "not found");
    folder.fails("get p 9223372036854775808 --table mixed", 2, "not a value of the type i64");
    folder.fails("put p fig 1 --table prices", 2, "JSON array");
    folder.fails("load p rows --table mixed", 2, "line 1");
    folder.fails("put p a b", 2, "needs --table");
    folder.fails("rank p a --table prices", 2, "--table goes with");
    assert_eq!(folder.ok("dump p --hex"), before);
    for options in ["--type u64", "--tree btree"] {
        let plain = Folder::with_pool(options);
        plain.ok("put p 1 2");
        plain.fails("tables p", 3, "not tables");
    }
}

#[test]
fn a_b_tree_takes_every_command_but_rank_and_select() {
    for kind in ["u64", "bytes"] {
        let folder = Folder::with_pool(&format!("--tree btree --type {kind} --size 1M"));
        folder.ok("put p 1000 1");
        folder.write("rows", String::from_iter((1001..1600).map(|key| format!("{key},7\n"))));
        folder.ok("load p rows");
        folder.write("script", "del 1000\nput 1001 8\n");
        folder.ok("apply p script --atomic --client 0");
        folder.ok("grow p --size 2M");
        assert_eq!(folder.ok("scan p --limit 2"), "1001\t8\n1002\t7\n");
        assert_eq!(
            (folder.ok("check p"), &folder.json("stat p")["tree"]),
            ("ok: 599 entries\n".into(), &"btree".into())
        );
        let graph = folder.ok("graph p");
        assert!(graph.contains("->") && graph.contains("1001\\n1002") && graph.contains("1599"));
        folder.fails("rank p 1", 2, "weight-balanced");
    }
}

/// With the tables `stock`, of str => u8, and `log book`, of i32 => str.
fn loaded() -> Folder {
    let folder = Folder::with_pool("--tree btree --size 1M");
    folder.write("stock", "user:ada,1\nuser:bo,2.0\nusers,3\n");
    folder.write("log", "");
    folder.fails("load p stock --table stock", 2, "--key-type");
    folder.fails("load p stock --table stock --key-type text --value-type u8", 2, "no type");
    folder.fails("load p stock --table stock --key-type f32 --value-type u8", 2, "be a key");
    folder.ok("load p stock --table stock --key-type str --value-type u8");
    folder.write("headed", "name,count\nfig,1\n");
    folder.fails("load p headed --table stock", 2, "--header");
    let mut command = folder.command("load p log --key-type i32 --value-type str --table");
    assert!(command.arg("log book").status().unwrap().success());
    folder
}

#[test]
fn a_prefix_matches_the_start_of_a_string_key() {
    let folder = loaded();
    assert_eq!(folder.ok("scan p --table stock --prefix user:"), "user:ada\t1\nuser:bo\t2\n");
    assert_eq!(folder.ok("scan p --table stock --from user:b --to users"), "user:bo\t2\n");
    folder.fails(&format!("put p {} 1 --table stock", "k".repeat(1022)), 2, "zeros count twice");
}

#[test]
fn add_works_on_a_table_of_integers() {
    let folder = loaded();
    for _ in 0..2 {
        assert_eq!(folder.ok("add p users 252 --table stock --client 0 --seq 1"), "255\n");
    }
    folder.fails("add p users 1 --table stock", 2, "out of range for u8");
    folder.fails("add p new -1 --table stock", 2, "out of range for u8");
    folder.ok("load p log --table signed --key-type (u8,str) --value-type i128");
    assert_eq!(folder.ok(r#"add p [1,"a"] -7 --table signed"#), "-7\n");
    shop().fails(r#"add p ["fig",7] 1 --table prices"#, 2, "table of integers");
}

#[test]
fn a_script_updates_several_tables_all_or_none_and_exactly_once() {
    let script =
        "add users 1\ndel user:bo\ntable log book\nput -1 sold out\ntable stock\nadd users";
    for options in ["", " --atomic"] {
        let folder = loaded();
        let before = folder.ok("dump p --hex");
        folder.write("script", format!("{script} 255\n"));
        folder.fails("apply p script --table stock --atomic", 2, "line 6: the sum is out of range");
        folder.fails("apply p script", 2, "line 1: the pool holds tables");
        folder.write("wrong", "table stock\nput a 1\ntable nope\n");
        folder.fails("apply p wrong", 2, "line 3: there is no table `nope`");
        assert_eq!(folder.ok("dump p --hex"), before);

        folder.write("script", format!("{script} 10\n"));
        let line = format!("apply p script --table stock --client 1{options}");
        for _ in 0..2 {
            assert_eq!(folder.ok(&line), "1\n2\n4\n6\n");
        }
        assert_eq!(folder.ok("scan p --table stock"), "user:ada\t1\nusers\t14\n");
        assert_eq!(folder.ok("tables p"), "log book\ti32\tstr\t1\nstock\tstr\tu8\t2\n");
        folder.write("script", format!("{script} 11\n"));
        folder.fails(&line, 2, "stale");
    }
}
