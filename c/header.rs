//! Prints `mtx.h`: `cargo run -p mtx-c --features header > c/mtx.h`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let builder = cbindgen::Builder::new()
        .with_config(cbindgen::Config::from_file(folder.join("cbindgen.toml"))?);
    builder.with_src(folder.join("src/lib.rs")).generate()?.write(std::io::stdout());
    Ok(())
}
