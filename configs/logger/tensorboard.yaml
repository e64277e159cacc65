# TensorBoard, beside the CSV log. It needs pip install 'seesep[tensorboard]'.
name: tensorboard
